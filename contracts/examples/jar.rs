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

/// Objects: the jar, a coin. Arguments: the amount.
#[no_mangle]
pub extern "C" fn deposit() {
    let jar = Typed::<Jar>::passed(0);
    Coin::passed(1).move_money(&jar, argument(0));
    jar.set(&Jar { deposits: jar.get().deposits + 1 });
}

/// Objects: the jar. Arguments: who gets the money.
#[no_mangle]
pub extern "C" fn smash() {
    let jar = Typed::<Jar>::passed(0);
    emit("smashed", &jar.id());
    jar.pay(jar.balance(), argument(0));
    jar.delete();
}
