//! A piggy bank that cannot be broken open before it reaches its goal.
#![cfg_attr(not(test), no_std)]

#[cfg(test)]
mod tests;

use cuttlefish_guest::{events, functions, objects, require, Address, Coin, Error, Id, Text, Typed};

const GOAL_NOT_REACHED: Error = Error(1, "the bank has not reached its goal");

objects! {
    /// Its balance is what has been saved.
    #[object(name = "bank", transferable = true)]
    struct Bank {
        goal: u64,
        deposits: u32,
        // A text takes all the bytes that are left, so it comes last.
        purpose: Text<100>,
    }
}

events! {
    #[event(topic = "saved")]
    #[derive(Debug, PartialEq)]
    struct Saved {
        bank: Id,
        total: u64,
    }
}

functions! {
    /// Makes an empty bank.
    fn open(owner: Address, goal: u64, purpose: Text<100>) {
        Typed::create(&Bank { goal, deposits: 0, purpose }).give(owner);
    }

    /// Puts all of a coin into a bank.
    fn save(bank: Typed<Bank>, coin: Coin) {
        coin.move_money(&bank, coin.balance());
        let mut state = bank.get();
        state.deposits += 1;
        bank.set(&state);
        Saved { bank: bank.id(), total: bank.balance() }.emit();
    }

    /// Pays out a bank that has reached its goal, and deletes it.
    fn smash(bank: Typed<Bank>, to: Address) {
        require(bank.balance() >= bank.get().goal, GOAL_NOT_REACHED);
        bank.pay(bank.balance(), to);
        bank.delete();
    }
}
