//! The smallest useful contract: a jar that holds money and counts its deposits.
#![cfg_attr(not(test), no_std)]

#[cfg(test)]
mod tests;

use cuttlefish_guest::{events, functions, objects, Address, Coin, Text, Typed};

objects! {
    #[object(name = "jar", transferable = true)]
    struct Jar {
        deposits: u64,
    }
}

events! {
    #[event(topic = "smashed")]
    struct Smashed {
        jar: Text<64>,
    }
}

functions! {
    /// Makes an empty jar.
    fn open(owner: Address) {
        Typed::create(&Jar { deposits: 0 }).give(owner);
    }

    /// Empties a coin into a jar.
    fn deposit(jar: Typed<Jar>, coin: Coin) {
        coin.move_money(&jar, coin.balance());
        jar.set(&Jar { deposits: jar.get().deposits + 1 });
    }

    /// Empties a jar into a coin.
    fn withdraw(jar: Typed<Jar>, coin: Coin) {
        jar.move_money(&coin, jar.balance());
    }

    /// Pays out all that a jar holds, and deletes it.
    fn smash(jar: Typed<Jar>, to: Address) {
        Smashed { jar: jar.id().text() }.emit();
        jar.pay(jar.balance(), to);
        jar.delete();
    }
}
