//! The commands that read objects and spend them.

mod accounts;
mod acting;
mod authority;
mod book;
mod contract;
mod currency;
mod data;
mod events;
mod explain;
mod history;
mod journal;
mod list;
mod named;
mod obstacles;
mod payments;
mod policy;
mod proposals;
mod reads;
mod recipients;
mod reports;
mod swap;
mod unlock;
mod upgrade;

pub use acting::{Acting, idempotency_key};
pub use book::Book;
pub use explain::{check_validators, is_testnet};

use crate::{context::Context, output::Report};
use anyhow::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Keep keys, other people's keys, and policies
    #[command(subcommand)]
    Wallet(accounts::Command),
    Balance(reads::Balance),
    Objects(reads::Objects),
    Object(reads::OneObject),
    Tx(reads::Tx),
    History(history::History),
    Pay(payments::Pay),
    Merge(payments::Merge),
    Transfer(payments::Transfer),
    Give(payments::Give),
    Equivocate(unlock::Equivocate),
    Unlock(unlock::Unlock),
    /// Make accounts that several keys, times, objects or events control
    #[command(subcommand)]
    Policy(policy::Command),
    Build(swap::Build),
    Swap(swap::Swap),
    Inspect(proposals::Inspect),
    Sign(proposals::Sign),
    Combine(proposals::Combine),
    Submit(proposals::Submit),
    /// Create, change, delete, freeze and share data objects
    #[command(subcommand)]
    Data(data::Data),
    /// Create and increment counters, owned or shared
    #[command(subcommand)]
    Counter(data::Counter),
    /// Emit events that policies can wait for, and prove them to another network
    #[command(subcommand)]
    Event(events::Command),
    /// Issue and control a regulated currency
    #[command(subcommand)]
    Currency(currency::Command),
    Publish(contract::Publish),
    Call(contract::Call),
    Upgrade(upgrade::Upgrade),
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let outcome = match self {
            Self::Wallet(command) => command.run(context).await,
            Self::Balance(command) => command.run(context).await,
            Self::Objects(command) => command.run(context).await,
            Self::Object(command) => command.run(context).await,
            Self::Tx(command) => command.run(context).await,
            Self::History(command) => command.run(context).await,
            Self::Pay(command) => command.run(context).await,
            Self::Merge(command) => command.run(context).await,
            Self::Transfer(command) => command.run(context).await,
            Self::Give(command) => command.run(context).await,
            Self::Equivocate(command) => command.run(context).await,
            Self::Unlock(command) => command.run(context).await,
            Self::Policy(command) => command.run(context),
            Self::Build(command) => command.run(context).await,
            Self::Swap(command) => command.run(context).await,
            Self::Inspect(command) => command.run(context),
            Self::Sign(command) => command.run(context),
            Self::Combine(command) => command.run(context),
            Self::Submit(command) => command.run(context).await,
            Self::Data(command) => command.run(context).await,
            Self::Counter(command) => command.run(context).await,
            Self::Event(command) => command.run(context).await,
            Self::Currency(command) => command.run(context).await,
            Self::Publish(command) => command.run(context).await,
            Self::Call(command) => command.run(context).await,
            Self::Upgrade(command) => command.run(context).await,
        };
        outcome.map_err(|error| explain::with_next_step(error, context))
    }
}
