//! The examples that the SDK's rustdoc shows, run as they are written.

#[expect(dead_code, reason = "its `main`")]
#[path = "../../../client/examples/pay.rs"]
mod pay;
#[expect(dead_code, reason = "its `main`")]
#[path = "../../../client/examples/recover.rs"]
mod recover;

use crate::harness::*;

#[test]
fn they_do_what_they_say() {
    let net = Net::up("");
    let (bob, daves_coins) = (net.balance("bob"), net.coins("dave").len());

    block_on(pay::run(&net.dir())).unwrap();
    block_on(recover::run(&net.dir())).unwrap();

    assert_eq!((net.balance("bob"), net.coins("dave").len()), (bob + 100, daves_coins + 1));
}
