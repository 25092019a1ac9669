//! The smallest useful contract: a jar that holds money and counts its deposits.
#![no_std]

use cuttlefish_guest::{argument, emit, record, Coin, Type, Typed};

record! {
    struct Jar {
        deposits: u64,
    }
}

impl Type for Jar {
    const NAME: &'static str = "jar";
    const TRANSFERABLE: bool = true;
}

/// Arguments: the owner.
#[no_mangle]
pub extern "C" fn open() {
    Typed::create(&Jar { deposits: 0 }).give(argument(0));
}

/// Objects: the jar, a coin to empty into it.
#[no_mangle]
pub extern "C" fn deposit() {
    let (jar, coin) = (Typed::<Jar>::passed(0), Coin::passed(1));
    coin.move_money(&jar, coin.balance());
    jar.set(&Jar { deposits: jar.get().deposits + 1 });
}

/// Objects: the jar, a coin to empty it into.
#[no_mangle]
pub extern "C" fn withdraw() {
    let jar = Typed::<Jar>::passed(0);
    jar.move_money(&Coin::passed(1), jar.balance());
}

/// Objects: the jar. Arguments: who gets the money.
#[no_mangle]
pub extern "C" fn smash() {
    let jar = Typed::<Jar>::passed(0);
    emit("smashed", &jar.id().hex());
    jar.pay(jar.balance(), argument(0));
    jar.delete();
}
