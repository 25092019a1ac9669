//! An open auction on a shared object: anyone may bid, so consensus orders the bids.
//!
//! The auction holds the highest bid, and refunds it the moment it is beaten. Execution has no clock, so the auction
//! ends when someone brings its gavel. A deadline is a time term in the policy that owns the gavel.
#![no_std]

use cuttlefish_guest::{argument, emit, record, require, Address, Coin, Error, Id, Text, Type, Typed};

const CLOSED: Error = Error(1, "the auction is closed");
const BELOW_RESERVE: Error = Error(2, "the bid is below the reserve price");
const TOO_LOW: Error = Error(3, "the bid does not beat the highest one");
const WRONG_GAVEL: Error = Error(4, "the gavel belongs to another auction");

type Title = Text<200>;

record! {
    /// Its balance is the highest bid.
    struct Auction {
        open: bool,
        reserve: u64,
        seller: Address,
        /// The seller, until someone bids.
        leader: Address,
        title: Title,
    }
}

impl Type for Auction {
    const NAME: &'static str = "auction";
    const TRANSFERABLE: bool = false;
}

record! {
    /// The right to close one auction.
    struct Gavel {
        auction: Id,
    }
}

impl Type for Gavel {
    const NAME: &'static str = "gavel";
    // Or anyone who may close the auction could hide the gavel instead, and strand the highest bid.
    const TRANSFERABLE: bool = false;
}

record! {
    /// What the winner gets.
    struct Deed {
        auction: Id,
        title: Title,
    }
}

impl Type for Deed {
    const NAME: &'static str = "deed";
    const TRANSFERABLE: bool = true;
}

/// Arguments: the title of the lot, the reserve price, the seller, the gavel's owner.
#[no_mangle]
pub extern "C" fn open() {
    let (title, reserve, seller) = (argument(0), argument(1), argument(2));
    let auction = Typed::create(&Auction { open: true, reserve, seller, leader: seller, title });
    auction.share();
    Typed::create(&Gavel { auction: auction.id() }).give(argument(3));
}

/// Objects: the auction, a coin to bid in full. Arguments: who gets the deed or the refund.
#[no_mangle]
pub extern "C" fn bid() {
    let (object, coin) = (Typed::<Auction>::passed(0), Coin::passed(1));
    let (auction, highest, amount) = (object.get(), object.balance(), coin.balance());
    require(auction.open, CLOSED);
    require(amount >= auction.reserve, BELOW_RESERVE);
    require(amount > highest, TOO_LOW);

    if highest > 0 {
        object.pay(highest, auction.leader);
    }
    coin.move_money(&object, amount);
    object.set(&Auction { leader: argument(0), ..auction });
}

/// Pays the seller and gives the winner the deed. Objects: the auction, its gavel.
#[no_mangle]
pub extern "C" fn close() {
    let (object, gavel) = (Typed::<Auction>::passed(0), Typed::<Gavel>::passed(1));
    require(gavel.get().auction == object.id(), WRONG_GAVEL);
    gavel.delete();

    let (auction, price) = (object.get(), object.balance());
    if price > 0 {
        object.pay(price, auction.seller);
    }
    Typed::create(&Deed { auction: object.id(), title: auction.title }).give(auction.leader);
    emit(if price > 0 { "sold" } else { "unsold" }, &object.id().hex());
    object.set(&Auction { open: false, ..auction });
}
