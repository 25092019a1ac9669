use crate::{
    ledger::{Ledger, cause, succeeds},
    text::{module, puppet},
};
use cuttlefish_protocol::{
    Abort, Argument, Command, Contents, Owner,
    execution::{Measure, ModuleFault, check_module},
    limits::MAX_MODULE_BYTES,
};
use proptest::prelude::*;

const MEMORY: &str = r#"(memory (export "memory") 1)"#;
const RUN: &str = r#"(func (export "run"))"#;

/// The reason in the effects, which the check that clients run beforehand must also give.
#[track_caller]
fn refusal(code: &[u8]) -> ModuleFault {
    let fault = check_module(code).unwrap_err().fault;
    let effects = Ledger::new().run(&[], vec![Command::Publish { code: code.to_vec().into() }]);
    assert_eq!(cause(&effects), Abort::BadModule(fault.clone()));
    fault
}

fn bare(items: &str) -> Vec<u8> {
    wat::parse_str(format!("(module {items})")).unwrap()
}

#[test]
fn a_published_module_is_frozen_and_lists_its_functions() {
    let (mut ledger, code) = (Ledger::new(), module(r#"(func (export "b")) (func (export "a"))"#));
    let id = ledger.publish(&code);

    assert_eq!(check_module(&code).unwrap(), ["a", "b"]);
    assert_eq!(ledger.owner(id), Owner::Frozen);
    assert_eq!(ledger.get(id).unwrap().contents, Contents::Module(code.into()));
}

#[test]
fn one_transaction_can_publish_a_module_call_it_and_use_the_result() {
    let call = |function: &str, objects| Command::Call {
        module: Argument::Created(0),
        function: function.into(),
        objects,
        arguments: Vec::new(),
    };
    let commands = vec![
        Command::Publish { code: puppet().into() },
        call("hand_over", vec![]),
        call("give", vec![Argument::Created(1)]),
    ];
    succeeds(&Ledger::new().run(&[], commands));
}

#[test]
fn a_module_over_a_limit_is_refused_with_the_measure() {
    let cases = [
        (Measure::Bytes, format!(r#"{MEMORY} (data "{}")"#, "x".repeat(MAX_MODULE_BYTES))),
        (Measure::MemoryPages, r#"(memory (export "memory") 33)"#.into()),
        (Measure::MemoryPages, r#"(memory (export "memory") 65536)"#.into()),
        (Measure::TableElements, format!("{MEMORY} (table 4000000000 funcref)")),
        (Measure::Tables, format!("{MEMORY} (table 1 funcref) (table 1 funcref)")),
        (Measure::Locals, format!("{MEMORY} (func (local {}))", "i64 i32 ".repeat(257))),
        (Measure::Parameters, format!("{MEMORY} (func (param {}))", "i64 ".repeat(33))),
        (Measure::Functions, format!("{MEMORY} {}", "(func)".repeat(2048))),
        (Measure::Types, format!("{MEMORY} {}", "(type (func))".repeat(257))),
        (Measure::Globals, format!("{MEMORY} {}", "(global i32 (i32.const 0))".repeat(257))),
        (Measure::Segments, format!("{MEMORY} {}", r#"(data "")"#.repeat(257))),
        (Measure::Imports, format!("{} {MEMORY}", r#"(import "cuttlefish" "share" (func (param i32)))"#.repeat(33))),
        (Measure::Exports, (0..257).map(|n| format!(r#"(export "f{n}" (func 0))"#)).collect()),
        (Measure::NameBytes, format!(r#"{MEMORY} (func (export "{}"))"#, "n".repeat(65))),
    ];
    for (measure, items) in cases {
        let fault = refusal(&bare(&format!("{items} {RUN}")));
        assert!(matches!(fault, ModuleFault::OverLimit { what, .. } if what == measure), "{measure}: {fault}");
    }
}

#[test]
fn a_module_that_breaks_a_rule_is_refused_with_the_rule() {
    let import = |name: &str| ModuleFault::UnknownImport(name.into());
    let cases = [
        (ModuleFault::Floats, format!("{MEMORY} {RUN} (func (result f64) (f64.div (f64.const 0) (f64.const 0)))")),
        (ModuleFault::StartFunction, format!("{MEMORY} {RUN} (start 0)")),
        (ModuleFault::NoMemory, format!("(memory 1) {RUN}")),
        (ModuleFault::NoFunctions, MEMORY.into()),
        (ModuleFault::ExportSignature("add".into()), format!(r#"{MEMORY} {RUN} (func (export "add") (param i32))"#)),
        (ModuleFault::InitialData, format!(r#"{MEMORY} {RUN} (data (i32.const 65536) "x")"#)),
        (import("wasi.clock"), format!(r#"(import "wasi" "clock" (func)) {MEMORY} {RUN}"#)),
        (import("cuttlefish.mint"), format!(r#"(import "cuttlefish" "mint" (func (param i64))) {MEMORY} {RUN}"#)),
        (import("cuttlefish.share"), format!(r#"(import "cuttlefish" "share" (func (param i64))) {MEMORY} {RUN}"#)),
        (import("env.share"), format!(r#"(import "env" "share" (func (param i32))) {MEMORY} {RUN}"#)),
        (import("env.m"), format!(r#"(import "env" "m" (memory 1)) (export "memory" (memory 0)) {RUN}"#)),
        (ModuleFault::Malformed, format!("{MEMORY} {RUN} (memory 1)")),
        (ModuleFault::Malformed, format!("{MEMORY} {RUN} (func (return_call 0))")),
        (ModuleFault::Malformed, format!("{MEMORY} {RUN} (func (drop (v128.const i64x2 0 0)))")),
        (ModuleFault::Malformed, format!(r#"(memory (export "memory") 1 1 shared) {RUN}"#)),
        (ModuleFault::Malformed, format!(r#"(memory (export "memory") i64 1) {RUN}"#)),
    ];
    for (fault, items) in cases {
        assert_eq!(refusal(&bare(&items)), fault, "{items}");
    }
    assert_eq!(refusal(b""), ModuleFault::Malformed);
    assert_eq!(refusal(b"(module)"), ModuleFault::Malformed);
}

#[test]
fn code_after_the_end_of_a_function_is_refused() {
    for trailing in ["nop", "i32.const 1", "block end", "unreachable", "return"] {
        let code = bare(&format!(r#"{MEMORY} (func (export "run") end {trailing})"#));
        assert_eq!(refusal(&code), ModuleFault::Malformed, "{trailing}");
    }
}

#[test]
fn the_check_tells_an_author_where_the_fault_is() {
    let error = check_module(&bare(&format!("{MEMORY} {RUN} (func (result i32))"))).unwrap_err().to_string();
    assert!(error.contains("type mismatch") && error.contains("offset"), "{error}");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    /// The ledger's own checks are the assertions: equal runs, conserved money and bounded effects.
    #[test]
    fn a_damaged_module_is_refused_or_runs_within_the_rules(at: prop::sample::Index, byte: u8) {
        let mut code = crate::examples::JAR.to_vec();
        *at.get_mut(&mut code) = byte;
        if check_module(&code).is_err() {
            refusal(&code);
            return Ok(());
        }
        let mut ledger = Ledger::new();
        let (module, coin) = (ledger.publish(&code), ledger.coin(crate::ledger::BOB, 10));
        let opened = ledger.call(module, "open", &[], &[vec![7; 32].into()]);
        for (jar, _) in opened.created().take(1) {
            ledger.call(module, "deposit", &[jar.id, coin], &[]);
        }
    }
}
