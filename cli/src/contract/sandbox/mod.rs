//! The other end of the test library in `contracts/test`.
//!
//! Each message on the standard streams is BCS after four bytes of its length. Projects keep their own copy of that
//! library, so within one protocol requests are only ever appended.

mod ledger;
mod panics;

use super::project::{PANIC_MODULE, TESTED_MODULE};
use crate::{error::usage, files::read_at_most, output::Report};
use anyhow::{Result, ensure};
use bytes::Bytes;
use cuttlefish_crypto::encoding::{decode, encode};
use cuttlefish_protocol::{Address, Amount, ObjectId};
use ledger::Ledger;
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::{
    io::{self, Read, Write},
    path::PathBuf,
};

const PROTOCOL: u32 = 1;
const MAX_BYTES: u32 = 16 << 20;

#[derive(clap::Args)]
pub struct Command {
    /// A project that has been built for tests
    folder: PathBuf,
    /// The version of the messages
    #[arg(long)]
    protocol: u32,
}

#[derive(Deserialize)]
enum Request {
    Account { name: String, funds: Amount },
    Policy(String),
    Publish,
    Create { holder: Address, what: Fixture },
    Call(Call),
    Transfer { from: Address, object: ObjectId, to: Address },
    Object(ObjectId),
    Balance(Address),
    AdvanceTime { milliseconds: u64 },
}

/// An object that a test makes out of nothing.
#[derive(Deserialize)]
enum Fixture {
    Coin(Amount),
    RegulatedCoin { currency: ObjectId, amount: Amount },
    Data(Bytes),
}

#[derive(Deserialize)]
struct Call {
    caller: Address,
    cosigners: Vec<Address>,
    module: ObjectId,
    function: String,
    objects: Vec<Passed>,
    arguments: Vec<Bytes>,
}

#[derive(Deserialize)]
enum Passed {
    Object(ObjectId),
    NewCoin(Amount),
}

#[derive(Default, Serialize)]
struct Outcome {
    fee: Amount,
    failure: Option<String>,
    code: Option<u32>,
    created: Vec<ObjectId>,
    events: Vec<(String, Bytes)>,
}

#[derive(Serialize)]
struct Found {
    holder: Holder,
    balance: Amount,
    type_name: String,
    data: Bytes,
}

#[derive(Serialize)]
enum Holder {
    Address(Address),
    Shared,
    Frozen,
}

impl Command {
    pub fn run(self) -> Result<Report> {
        if self.protocol != PROTOCOL {
            return Err(usage(
                "this project's kit/ is from a later release of cuttlefish; install that release, or replace the \
                folder with the one that `cuttlefish contract new` makes",
            ));
        }
        let read = |name| read_at_most(&self.folder.join(name), MAX_BYTES.into()).map(Bytes::from);
        let mut ledger = Ledger::new(read(TESTED_MODULE)?, read(PANIC_MODULE)?);
        let (mut input, mut output, mut length) = (io::stdin().lock(), io::stdout().lock(), [0; 4]);
        while input.read_exact(&mut length).is_ok() {
            ensure!(u32::from_le_bytes(length) <= MAX_BYTES, "a request is over {MAX_BYTES} bytes");
            let mut request = vec![0; u32::from_le_bytes(length) as usize];
            input.read_exact(&mut request)?;
            // An optional complaint, and without one the answer.
            let reply = match answer(&mut ledger, &request) {
                Ok(answer) => [encode(&None::<String>), answer].concat(),
                Err(complaint) => encode(&Some(complaint.to_string())),
            };
            output.write_all(&[&u32::try_from(reply.len())?.to_le_bytes(), &reply[..]].concat())?;
            output.flush()?;
        }
        Ok(Report::new(json!({}), ""))
    }
}

fn answer(ledger: &mut Ledger, request: &[u8]) -> Result<Vec<u8>> {
    Ok(match decode(request)? {
        Request::Account { name, funds } => encode(&ledger.account(name, funds)),
        Request::Policy(text) => encode(&ledger.policy(&text)?),
        Request::Publish => encode(&ledger.publish()),
        Request::Create { holder, what } => encode(&ledger.create(holder, what)),
        Request::Call(call) => encode(&ledger.call(call)?),
        Request::Transfer { from, object, to } => encode(&ledger.transfer(from, object, to)?),
        Request::Object(id) => encode(&ledger.find(id)),
        Request::Balance(holder) => encode(&ledger.balance(holder)),
        Request::AdvanceTime { milliseconds } => {
            ledger.advance_time(milliseconds);
            Vec::new()
        }
    })
}
