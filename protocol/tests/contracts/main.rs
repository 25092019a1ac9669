//! Contracts, run through the same `execute` that validators call.

mod examples;
mod fuel;
mod hostile;
mod ledger;
mod money;
mod objects;
mod publication;
mod text;
