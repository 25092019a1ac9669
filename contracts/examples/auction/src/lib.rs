//! An open auction on a shared object: anyone may bid, so consensus orders the bids.
//!
//! The auction holds the highest bid, and refunds it the moment it is beaten. Execution has no clock, so the auction
//! ends when someone brings its gavel. A deadline is a time term in the policy that owns the gavel.
#![cfg_attr(not(test), no_std)]

#[cfg(test)]
mod tests;

use cuttlefish_guest::{events, functions, objects, require, Address, Coin, Error, Id, Text, Typed};

const CLOSED: Error = Error(1, "the auction is closed");
const BELOW_RESERVE: Error = Error(2, "the bid is below the reserve price");
const TOO_LOW: Error = Error(3, "the bid does not beat the highest one");
const WRONG_GAVEL: Error = Error(4, "the gavel belongs to another auction");

type Title = Text<200>;

objects! {
    /// Its balance is the highest bid.
    #[object(name = "auction", transferable = false)]
    struct Auction {
        open: bool,
        reserve: u64,
        seller: Address,
        /// The seller, until someone bids.
        leader: Address,
        title: Title,
    }

    /// The right to close one auction.
    // Not transferable, or anyone who may close the auction could hide the gavel instead, and strand the highest bid.
    #[object(name = "gavel", transferable = false)]
    struct Gavel {
        auction: Id,
    }

    /// What the winner gets.
    #[object(name = "deed", transferable = true)]
    struct Deed {
        auction: Id,
        title: Title,
    }
}

// Each payload is the auction's id as text, so that a policy can name it.
events! {
    #[event(topic = "sold")]
    struct Sold {
        auction: Text<64>,
    }

    #[event(topic = "unsold")]
    struct Unsold {
        auction: Text<64>,
    }
}

functions! {
    /// Opens an auction, and gives its gavel to the auctioneer.
    fn open(title: Title, reserve: u64, seller: Address, auctioneer: Address) {
        let auction = Typed::create(&Auction { open: true, reserve, seller, leader: seller, title });
        auction.share();
        Typed::create(&Gavel { auction: auction.id() }).give(auctioneer);
    }

    /// Bids all of a coin. The bidder gets the deed or the refund.
    fn bid(auction: Typed<Auction>, coin: Coin, bidder: Address) {
        let (state, highest, amount) = (auction.get(), auction.balance(), coin.balance());
        require(state.open, CLOSED);
        require(amount >= state.reserve, BELOW_RESERVE);
        require(amount > highest, TOO_LOW);

        if highest > 0 {
            auction.pay(highest, state.leader);
        }
        coin.move_money(&auction, amount);
        auction.set(&Auction { leader: bidder, ..state });
    }

    /// Pays the seller, and gives the winner the deed.
    fn close(auction: Typed<Auction>, gavel: Typed<Gavel>) {
        let (id, state, price) = (auction.id(), auction.get(), auction.balance());
        require(gavel.get().auction == id, WRONG_GAVEL);
        gavel.delete();

        if price > 0 {
            auction.pay(price, state.seller);
            Sold { auction: id.text() }.emit();
        } else {
            Unsold { auction: id.text() }.emit();
        }
        Typed::create(&Deed { auction: id, title: state.title }).give(state.leader);
        auction.set(&Auction { open: false, ..state });
    }
}
