//! The library for writing Cuttlefish contracts. It needs neither `std` nor an allocator.
//!
//! A contract declares what can be called with [`functions!`], what it stores with [`objects!`] and what it announces
//! with [`events!`]. Those three also write the description from which callers and explorers learn names and types.
//!
//! Underneath, it exports functions that take and return nothing, and read their objects and arguments by position.
//! A call that breaks one of the ledger's rules does not return: the whole transaction aborts.
#![no_std]
#![deny(unsafe_code)]

// Brings the panic handler that a build for an editor or a test needs.
#[cfg(not(target_arch = "wasm32"))]
extern crate std;

mod description;
mod encoding;
mod host;
mod macros;
mod object;
#[cfg(target_arch = "wasm32")]
mod panic;
mod parameter;

pub use description::Layout;
pub use encoding::{Address, Encode, Id, Reader, Text, Writer};
pub use object::{Coin, Kind, Object, Type, Typed};

/// For this library's macros and the test library alone.
#[doc(hidden)]
pub mod internal {
    pub use crate::{
        description::{Entry, Role},
        encoding::{decode_from, encode_into},
        parameter::{Parameter, Positions},
    };
}

/// The most bytes that an argument, an event or a [`Type`] may encode to. [`Object::read`] has no such limit.
pub const MAX_VALUE_BYTES: usize = 1024;

/// Why a contract gives up. The ledger shows both parts to the caller.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Error(pub u32, pub &'static str);

/// The library's own codes start at 1000.
impl Error {
    pub const PANIC: Self = Self(1000, "it panicked");
    pub const ENCODING: Self = Self(1001, "an argument or an object's data is not of the expected type or size");
    pub const WRONG_OBJECT: Self = Self(1002, "an object is not of the expected type");
}

pub fn abort(error: Error) -> ! {
    host::abort(error.0, error.1)
}

pub fn require(condition: bool, otherwise: Error) {
    if !condition {
        abort(otherwise);
    }
}

pub fn argument_count() -> u32 {
    host::argument_count()
}

pub fn argument<T: Encode>(position: u32) -> T {
    encoding::decode_from(|buffer| host::argument(position, buffer))
}

/// Copies as much of an argument as fits, and returns its whole length.
pub fn argument_bytes(position: u32, out: &mut [u8]) -> usize {
    host::argument(position, out)
}

/// The event's emitter is this module, so no one else can forge it.
pub fn emit(topic: &str, payload: &impl Encode) {
    encoding::encode_into(payload, |bytes| host::emit(topic, bytes));
}

/// The payload of one of this module's events. [`events!`] implements it.
pub trait Event: Encode {
    const TOPIC: &'static str;
}
