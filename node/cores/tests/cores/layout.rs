//! A change to the snapshot here breaks validators' stores: it needs a new `STORE_FORMAT`, and a migration.

use crate::net::*;
use cuttlefish_cores::{Settings, store::Table};
use cuttlefish_protocol::{Argument, Command};
use strum::IntoEnumIterator;

#[test]
fn every_table_keeps_its_name_and_shape() {
    let mut net = TestNet::with(Settings { journal_bytes: 1, ..Settings::default() });
    net.advance_epoch();
    let [settled, unlocked, locked, parent] = net.coins(ALICE);
    let emit = Command::Emit { emitter: Argument::Input(0), topic: "paid".into(), payload: "".into() };
    net.settle(&net.transaction(&[&settled], vec![emit], &[ALICE]));
    net.unlock_at(HONEST, &net.request(&[&unlocked], ALICE));
    net.vote_at(A, &net.transfer(&locked, ALICE, BOB)).unwrap();
    net.finalize_at(HONEST, &net.transfer(&parent, ALICE, BOB));
    let child = net.object_at(A, parent.id);
    let parked = net.certify(HONEST, &net.transfer(&child, BOB, CAROL));
    net.order(&parked);

    // The bytes hold times, which depend on the pace of consensus. The stored testnets show that old ones still read.
    let tables = Table::iter().map(|table| {
        let (name, first): (&str, _) = (table.into(), net.rows(A, table).into_iter().next());
        let sizes = first.map(|(key, value)| format!("{}-byte key, {}-byte value", key.len(), value.len()));
        format!("{name}: {}", sizes.filter(|_| table != Table::Consensus).unwrap_or("-".into()))
    });
    let tables: Vec<_> = tables.collect();
    let (of_format_1, later) = tables.split_at(Table::Incoming as usize + 1);
    insta::assert_snapshot!(of_format_1.join("\n"));
    insta::assert_snapshot!("tables_of_format_2", later.join("\n"));
}
