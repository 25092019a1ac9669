use crate::{Address, Amount, ObjectId, limits::MAX_CALL_ARGUMENTS};
use bytes::Bytes;
use cuttlefish_crypto::{Roster, encoding::at_most};
use serde::{Deserialize, Serialize};

/// An object that a command works on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Argument {
    /// A position in the transaction's inputs.
    Input(u16),
    /// An object that earlier commands created, counted from 0.
    Created(u16),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Command {
    Transfer {
        object: Argument,
        to: Address,
    },
    /// Creates a coin of `amount`, with the owner of `coin`.
    Split {
        coin: Argument,
        amount: Amount,
    },
    /// Adds `from` to `into` and deletes it.
    Merge {
        into: Argument,
        from: Argument,
    },
    /// Makes `object` usable by any transaction that may use `parent`.
    GiveToParent {
        object: Argument,
        parent: ObjectId,
    },
    CreateData {
        owner: Address,
        data: Bytes,
    },
    SetData {
        object: Argument,
        data: Bytes,
    },
    CreateCounter {
        owner: Address,
    },
    Increment {
        counter: Argument,
    },
    /// For data, counters and empty coins.
    Delete {
        object: Argument,
    },
    /// For data and counters.
    Freeze {
        object: Argument,
    },
    /// For data and counters.
    Share {
        object: Argument,
    },
    /// The emitter is an owned input, so nobody else can emit the same event.
    Emit {
        emitter: Argument,
        topic: String,
        payload: Bytes,
    },
    /// Creates the capability of a new regulated currency.
    CreateCurrency {
        issuer: Address,
        name: String,
    },
    /// Creates a regulated coin.
    Mint {
        capability: Argument,
        amount: Amount,
        to: Address,
    },
    SetBlocked {
        capability: Argument,
        coin: Argument,
        blocked: bool,
    },
    /// Chooses the committee that takes over when the epoch ends.
    SetCommittee {
        object: Argument,
        roster: Roster,
    },
    /// Creates a frozen object that holds a WebAssembly module.
    Publish {
        code: Bytes,
    },
    /// Runs a function that `module` exports. It sees `objects` and `arguments`, and nothing else.
    Call {
        module: Argument,
        function: String,
        objects: Vec<Argument>,
        #[serde(deserialize_with = "at_most::<_, _, MAX_CALL_ARGUMENTS>")]
        arguments: Vec<Bytes>,
    },
}

impl Command {
    /// The account that it gives an object to.
    #[doc(hidden)]
    pub fn recipient(&self) -> Option<Address> {
        match *self {
            Self::Transfer { to, .. } | Self::Mint { to, .. } => Some(to),
            Self::CreateData { owner, .. } | Self::CreateCounter { owner } => Some(owner),
            Self::CreateCurrency { issuer, .. } => Some(issuer),
            _ => None,
        }
    }
}
