use super::*;
use cuttlefish_test::{Call, Ledger, Owner};
use std::time::Duration;

/// Alice sells a lamp for at least 100. Gives the auction and its gavel.
fn open_auction(ledger: &mut Ledger, auctioneer: Address) -> [Id; 2] {
    let alice = ledger.account("alice");
    ledger.call(alice, "open").bytes("a lamp").argument(100_u64).argument(alice).argument(auctioneer).run().created()
}

fn bidding(ledger: &mut Ledger, auction: Id, bidder: Address, amount: u64) -> Call<'_> {
    ledger.call(bidder, "bid").object(auction).coin(amount).argument(bidder)
}

#[test]
fn the_outbid_are_refunded_the_seller_is_paid_and_the_winner_gets_the_deed() {
    let mut ledger = Ledger::new();
    let [alice, bob, carol] = ["alice", "bob", "carol"].map(|name| ledger.account(name));
    let [auction, gavel] = open_auction(&mut ledger, alice);
    assert_eq!(ledger.owner(auction), Owner::Shared);

    let bobs = bidding(&mut ledger, auction, bob, 100).succeeds();
    bidding(&mut ledger, auction, carol, 150).succeeds();
    let closed = ledger.call(alice, "close").object(auction).object(gavel).succeeds();

    let [price, deed] = closed.created();
    assert_eq!(ledger.balance(bob), Ledger::FUNDS - bobs.fee);
    assert_eq!((ledger.owner(price), ledger.held_by(price)), (Owner::Address(alice), 150));
    assert_eq!((ledger.owner(deed), ledger.get::<Deed>(deed).title), (Owner::Address(carol), Text::new("a lamp")));
    assert_eq!(closed.events::<Sold>()[0].auction, auction.text());
    bidding(&mut ledger, auction, bob, 200).aborts(CLOSED);
}

#[test]
fn a_low_bid_costs_only_its_fee() {
    let mut ledger = Ledger::new();
    let [alice, bob, carol] = ["alice", "bob", "carol"].map(|name| ledger.account(name));
    let [auction, _] = open_auction(&mut ledger, alice);

    let below = bidding(&mut ledger, auction, carol, 99).aborts(BELOW_RESERVE);
    bidding(&mut ledger, auction, bob, 100).succeeds();
    let equal = bidding(&mut ledger, auction, carol, 100).aborts(TOO_LOW);

    assert!(below.fee > 0);
    assert_eq!(ledger.balance(carol), Ledger::FUNDS - below.fee - equal.fee);
    assert_eq!(ledger.get::<Auction>(auction).leader, bob);
}

#[test]
fn only_its_own_gavel_closes_it_and_an_unsold_lot_goes_back() {
    let mut ledger = Ledger::new();
    let alice = ledger.account("alice");
    let ([auction, gavel], [_, other]) = (open_auction(&mut ledger, alice), open_auction(&mut ledger, alice));

    ledger.call(alice, "close").object(auction).object(other).aborts(WRONG_GAVEL);
    let closed = ledger.call(alice, "close").object(auction).object(gavel).succeeds();

    let [deed] = closed.created();
    assert_eq!((ledger.owner(deed), closed.events::<Unsold>().len()), (Owner::Address(alice), 1));
}

#[test]
fn a_gavel_under_a_deadline_works_for_anyone_from_then_on() {
    let mut ledger = Ledger::new();
    let (bob, deadline) = (ledger.account("bob"), ledger.policy("after(now+1d)"));
    let [auction, gavel] = open_auction(&mut ledger, deadline);
    ledger.call(bob, "close").object(auction).object(gavel).fails("not authorised");

    ledger.advance_time(Duration::from_secs(24 * 60 * 60));

    ledger.transfer(bob, gavel, bob).fails("only the module");
    ledger.call(bob, "close").object(auction).object(gavel).succeeds();
}
