//! Modules that try to hurt the validator. Each costs its own transaction, and nothing else.

use crate::{
    ledger::{BOB, Ledger, call, cause, succeeds},
    text::module,
};
use cuttlefish_protocol::{
    Abort,
    execution::{Output, Trap},
};

#[track_caller]
fn aborts(body: &str, expected: impl Into<Abort>) {
    assert_eq!(cause(&Ledger::new().attempt(body, &[])), expected.into(), "{body}");
}

#[test]
fn an_endless_loop_runs_out_of_fuel() {
    aborts("(loop (br 0))", Trap::OutOfFuel);
    aborts("(loop (drop (call $object_count)) (br 0))", Trap::OutOfFuel);
    aborts("(loop (memory.fill (i32.const 0) (i32.const 1) (i32.const 300000)) (br 0))", Trap::OutOfFuel);
}

#[test]
fn a_memory_bomb_is_stopped_at_the_limit() {
    succeeds(&Ledger::new().attempt("(drop (memory.grow (i32.const 27)))", &[]));
    aborts("(drop (memory.grow (i32.const 28)))", Trap::OutOfMemory);
    aborts("(drop (memory.grow (i32.const 60000)))", Trap::OutOfMemory);
    aborts("(loop (drop (memory.grow (i32.const 1))) (br 0))", Trap::OutOfMemory);
}

#[test]
fn a_table_bomb_is_stopped_at_the_limit() {
    let mut ledger = Ledger::new();
    let grow = r#"(table 1 funcref) (func (export "run") (drop (table.grow (ref.null func) (i32.const 100000000))))"#;
    let module = ledger.publish(&module(grow));
    assert_eq!(cause(&ledger.call(module, "run", &[], &[])), Trap::OutOfMemory.into());
}

#[test]
fn deep_recursion_overflows_the_contracts_stack_alone() {
    let small_stack = std::thread::Builder::new().stack_size(512 << 10);
    let recurse = || {
        aborts("(call $run)", Trap::StackOverflow);
        aborts(&format!("(local {}) (call $run)", "i64 ".repeat(500)), Trap::StackOverflow);
    };
    small_stack.spawn(recurse).unwrap().join().unwrap();
}

#[test]
fn a_trap_aborts_with_its_cause() {
    aborts("(unreachable)", Trap::Unreachable);
    aborts("(drop (i32.div_u (i32.const 1) (local.get $n)))", Trap::Arithmetic);
    aborts("(drop (i32.load (i32.const -4)))", Trap::OutOfBounds);
    aborts(
        "(call $abort (i32.const 7) (i32.const 0) (i32.const 5))",
        Abort::Contract { code: 7, reason: "thing".into() },
    );
}

#[test]
fn a_contracts_words_cannot_steer_a_terminal() {
    let body = "(i32.store8 (i32.const 0) (i32.const 27)) (call $abort (i32.const 7) (i32.const 0) (i32.const 5))";
    let message = cause(&Ledger::new().attempt(body, &[])).to_string();
    assert_eq!(message, r"the contract aborted with code 7: \u{1b}hing");
}

#[test]
fn the_host_checks_every_range_and_text() {
    aborts("(call $give (call $new) (i32.const -16))", Trap::OutOfBounds);
    aborts("(call $id (call $new) (i32.const 327670))", Trap::OutOfBounds);
    aborts("(call $write (call $new) (i32.const 1) (i32.const -1))", Trap::OutOfBounds);
    aborts("(call $report (i32.const 2000000000))", Trap::OutOfBounds);
    aborts("(drop (call $create (global.get $bob) (i32.const 4) (i32.const 0)))", Trap::NotText);
    aborts("(drop (call $create (i32.const 100) (i32.const 65) (i32.const 0)))", Abort::NameTooLong);
    aborts("(call $abort (i32.const 1) (i32.const 100) (i32.const 257))", Abort::NameTooLong);
    aborts("(drop (call $argument (i32.const 0) (i32.const 0) (i32.const 8)))", Trap::NoSuchArgument(0));
}

#[test]
fn a_forged_handle_reaches_no_object_even_among_the_inputs() {
    let mut ledger = Ledger::new();
    let (passed, withheld) = (ledger.coin(BOB, 1), ledger.coin(BOB, 100));
    for handle in [1, 2, 3, 65536, u32::MAX] {
        let steal = format!(r#"(func (export "run") (call $give (i32.const {handle}) (global.get $bob)))"#);
        let module = ledger.publish(&module(&steal));
        let effects = ledger.run(&[module, passed, withheld], vec![call("run", &[1], &[])]);
        assert_eq!(cause(&effects), Trap::NoSuchObject(handle).into());
    }
}

#[test]
fn a_deleted_objects_handle_is_dead() {
    aborts("(call $delete (call $new)) (call $give (i32.const 0) (global.get $bob))", Trap::NoSuchObject(0));
}

#[test]
fn a_created_object_needs_an_owner() {
    assert!(matches!(cause(&Ledger::new().attempt("(drop (call $new))", &[])), Abort::Ownerless(_)));
}

#[test]
fn a_flood_of_output_is_cut_off() {
    aborts("(loop (call $share (call $new)) (br 0))", Abort::TooMuch(Output::Objects));
    aborts("(loop (call $report (i32.const 0)) (br 0))", Abort::TooMuch(Output::Events));
    aborts("(loop (call $report (i32.const 100000)) (br 0))", Abort::TooMuch(Output::EventBytes));
    aborts(
        "(loop (call $write (call $new) (i32.const 0) (i32.const 200000)) (br 0))",
        Abort::TooMuch(Output::StoredBytes),
    );
    for length in [262_144, 262_145] {
        let body = format!("(call $write (call $new) (i32.const 0) (i32.const {length})) (call $share (i32.const 0))");
        assert!(matches!(cause(&Ledger::new().attempt(&body, &[])), Abort::ObjectTooLarge(_)));
    }
}

#[test]
fn the_largest_output_fits_a_checkpoint_entry() {
    let mut ledger = Ledger::new();
    let most = "(loop (call $share (call $new)) (call $report (i32.const 215))
        (br_if 0 (i32.lt_u (local.tee $n (i32.add (local.get $n) (i32.const 1))) (i32.const 1000))))";
    let effects = ledger.attempt(most, &[]);
    assert_eq!((effects.created().count(), effects.events.len()), (1000, 1000));
}

#[test]
fn nothing_survives_from_one_call_to_the_next() {
    let mut ledger = Ledger::new();
    let count = r#"(global $calls (mut i32) (i32.const 0))
        (func (export "run")
            (global.set $calls (i32.add (global.get $calls) (i32.const 1)))
            (i32.store8 (global.get $scratch) (i32.add (i32.load8_u (global.get $scratch)) (global.get $calls)))
            (call $report (i32.const 1)))"#;
    let module = ledger.publish(&module(count));
    let effects = ledger.run(&[module], vec![call("run", &[], &[]); 2]);
    assert_eq!(effects.events.iter().map(|event| event.payload[0]).collect::<Vec<_>>(), [1, 1]);
}
