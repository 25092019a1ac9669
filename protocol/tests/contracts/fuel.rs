use crate::{
    examples::JAR,
    ledger::{ALICE, Ledger, address, call, cause, succeeds},
    text::module,
};
use cuttlefish_protocol::{
    Abort, Amount, Command, Status,
    execution::{Trap, check_module},
    limits::{FUEL_PER_GAS, MAX_FUEL},
};

fn count_to(limit: u32) -> String {
    format!("(loop (br_if 0 (i32.lt_u (local.tee $n (i32.add (local.get $n) (i32.const 1))) (i32.const {limit}))))")
}

/// Fees enter effects, so a change to any of these numbers forks validators that differ in it.
#[test]
fn the_price_of_work_is_pinned() {
    let fees = [1, 100_000, 500_000].map(|limit| Ledger::new().attempt(&count_to(limit), &[]).fee.0);
    assert_eq!(fees, [19, 109, 469]);
}

#[test]
fn an_endless_loop_pays_for_the_cap_and_no_more() {
    let fee = Ledger::new().attempt("(loop (br 0))", &[]).fee;
    assert_eq!(fee, Amount(13 + MAX_FUEL / FUEL_PER_GAS));
}

#[test]
fn the_fee_is_exactly_the_budget_that_a_call_needs() {
    let mut ledger = Ledger::new();
    let module = ledger.publish(&module(&format!(r#"(func (export "run") (local $n i32) {})"#, count_to(100_000))));
    ledger.budget = ledger.call(module, "run", &[], &[]).fee.0;
    succeeds(&ledger.call(module, "run", &[], &[]));

    ledger.budget -= 1;
    let starved = ledger.call(module, "run", &[], &[]);

    assert_eq!(cause(&starved), Abort::OutOfGas { fee: Amount(ledger.budget + 1) });
    assert_eq!(starved.fee, Amount(ledger.budget));
}

#[test]
fn the_cap_is_for_the_whole_transaction() {
    let mut ledger = Ledger::new();
    let module = ledger.publish(&module(&format!(r#"(func (export "run") (local $n i32) {})"#, count_to(200_000))));
    let effects = ledger.run(&[module], vec![call("run", &[], &[]); 4]);
    assert_eq!(effects.status, Status::Aborted { command: Some(2), cause: Trap::OutOfFuel.into() });
}

#[test]
fn loading_a_module_is_paid_for_even_if_it_does_nothing() {
    let mut ledger = Ledger::new();
    let large = module(&format!(r#"(func (export "run")) (data "{}")"#, "x".repeat(90_000)));
    let module = ledger.publish(&large);
    assert_eq!(cause(&ledger.run(&[module], vec![call("run", &[], &[]); 6])), Trap::OutOfFuel.into());

    ledger.budget = 50;
    assert_eq!(
        cause(&ledger.run(&[], vec![Command::Publish { code: large.into() }])),
        Abort::OutOfGas { fee: Amount(51) }
    );
}

#[test]
fn a_short_module_that_declares_many_locals_pays_for_them() {
    let mut ledger = Ledger::new();
    let functions = format!("(func (local {}))", "i64 ".repeat(512)).repeat(2000);
    let module = ledger.publish(&module(&format!(r#"(func (export "run")) {functions}"#)));
    assert_eq!(cause(&ledger.run(&[module], vec![call("run", &[], &[]); 2])), Trap::OutOfFuel.into());
}

#[test]
fn effects_do_not_depend_on_what_ran_before() {
    let open = |evict: bool| {
        let mut ledger = Ledger::new();
        let jar = ledger.publish(JAR);
        for n in (0..100).filter(|_| evict) {
            check_module(&module(&format!(r#"(func (export "f{n}"))"#))).unwrap();
        }
        ledger.call(jar, "open", &[], &[address(ALICE)])
    };
    assert_eq!(open(true), open(false));
}
