//! Modules written as WebAssembly text.

use crate::ledger::Ledger;
use cuttlefish_protocol::{Effects, ObjectId};

const PRELUDE: &str = r#"
    (import "cuttlefish" "argument_count" (func $argument_count (result i32)))
    (import "cuttlefish" "argument" (func $argument (param i32 i32 i32) (result i32)))
    (import "cuttlefish" "object_count" (func $object_count (result i32)))
    (import "cuttlefish" "kind" (func $kind (param i32) (result i32)))
    (import "cuttlefish" "id" (func $id (param i32 i32)))
    (import "cuttlefish" "origin" (func $origin (param i32 i32)))
    (import "cuttlefish" "type_name" (func $type_name (param i32 i32 i32) (result i32)))
    (import "cuttlefish" "read" (func $read (param i32 i32 i32) (result i32)))
    (import "cuttlefish" "balance" (func $balance (param i32) (result i64)))
    (import "cuttlefish" "create" (func $create (param i32 i32 i32) (result i32)))
    (import "cuttlefish" "write" (func $write (param i32 i32 i32)))
    (import "cuttlefish" "give" (func $give (param i32 i32)))
    (import "cuttlefish" "share" (func $share (param i32)))
    (import "cuttlefish" "freeze" (func $freeze (param i32)))
    (import "cuttlefish" "delete" (func $delete (param i32)))
    (import "cuttlefish" "move_money" (func $move_money (param i32 i32 i64)))
    (import "cuttlefish" "pay" (func $pay (param i32 i64 i32)))
    (import "cuttlefish" "emit" (func $emit (param i32 i32 i32 i32)))
    (import "cuttlefish" "abort" (func $abort (param i32 i32 i32)))
    (memory (export "memory") 5)
    (data (i32.const 0) "thing")
    (global $bob i32 (i32.const 32))
    (data (i32.const 32) "\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0\b0")
    (global $scratch i32 (i32.const 64))
    (func $new (result i32) (call $create (i32.const 0) (i32.const 5) (i32.const 0)))
    (func $report (param i32) (call $emit (i32.const 0) (i32.const 5) (global.get $scratch) (local.get 0)))
"#;

/// A module with every import, the name `thing` at 0, Bob's address at `$bob`, and `items`.
pub fn module(items: &str) -> Vec<u8> {
    wat::parse_str(format!("(module {PRELUDE} {items})")).unwrap()
}

/// One function for each use of the host that tests need, on objects 0 and 1. Amounts are argument 0.
pub fn puppet() -> Vec<u8> {
    module(
        r#"
        (func $amount (result i64)
            (drop (call $argument (i32.const 0) (global.get $scratch) (i32.const 8)))
            (i64.load (global.get $scratch)))
        (func (export "make") (call $give (call $new) (global.get $bob)))
        (func (export "make_transferable")
            (call $give (call $create (i32.const 0) (i32.const 5) (i32.const 1)) (global.get $bob)))
        (func (export "hand_over") (drop (call $new)))
        (func (export "hand_over_transferable") (drop (call $create (i32.const 0) (i32.const 5) (i32.const 1))))
        (func (export "write") (call $write (i32.const 0) (i32.const 0) (i32.const 5)))
        (func (export "give") (call $give (i32.const 0) (global.get $bob)))
        (func (export "share") (call $share (i32.const 0)))
        (func (export "freeze") (call $freeze (i32.const 0)))
        (func (export "delete") (call $delete (i32.const 0)))
        (func (export "move") (call $move_money (i32.const 0) (i32.const 1) (call $amount)))
        (func (export "move_to_itself") (call $move_money (i32.const 0) (i32.const 0) (call $amount)))
        (func (export "pay") (call $pay (i32.const 0) (call $amount) (global.get $bob)))
        (func (export "kind") (i32.store8 (global.get $scratch) (call $kind (i32.const 0))) (call $report (i32.const 1)))
        (func (export "balance") (i64.store (global.get $scratch) (call $balance (i32.const 0))) (call $report (i32.const 8)))
        (func (export "origin") (call $origin (i32.const 0) (global.get $scratch)) (call $report (i32.const 32)))
        (func (export "read") (call $report (call $read (i32.const 0) (global.get $scratch) (i32.const 100))))
        (func (export "counts")
            (i32.store8 (global.get $scratch) (call $object_count))
            (i32.store8 offset=1 (global.get $scratch) (call $argument_count))
            (call $report (i32.const 2)))
        "#,
    )
}

impl Ledger {
    /// Publishes a module whose one function is `body`, and calls it.
    pub fn attempt(&mut self, body: &str, objects: &[ObjectId]) -> Effects {
        let module = self.publish(&module(&format!(r#"(func $run (export "run") (local $n i32) {body})"#)));
        self.call(module, "run", objects, &[])
    }
}
