//! What to tell somebody who may not use an object yet.

use super::{book::Book, obstacles::Obstacle, reports::time_words};
use crate::context::{Context, quoted};
use cuttlefish_client::wallet::{Account, Proposal, WalletError};
use cuttlefish_crypto::PublicKey;
use cuttlefish_protocol::{Address, Object, policy::Policy};
use std::path::Path;

pub struct Stuck<'a> {
    context: &'a Context,
    book: &'a Book,
    /// The keys that have signed, or that the wallet could sign with.
    signers: Vec<PublicKey>,
    /// Where signatures are being gathered.
    file: Option<&'a Path>,
}

impl<'a> Stuck<'a> {
    /// A command that signs and sends in one step.
    pub fn acting(context: &'a Context, book: &'a Book) -> Self {
        let keys = book.accounts.values().filter(|account| matches!(account, Account::Key(_)));
        Self { context, book, signers: keys.filter_map(Account::public_key).collect(), file: None }
    }

    pub fn on_file(context: &'a Context, book: &'a Book, proposal: &Proposal, file: &'a Path) -> Self {
        Self { context, book, signers: proposal.signers(), file: Some(file) }
    }

    pub fn refusal(&self, object: &Object) -> String {
        let Some(holder) = object.holder() else { return WalletError::NotOwned(object.clone()).to_string() };
        let cause = match self.book.account(holder) {
            Some((_, Account::Policy(policy))) => format!(
                "whose policy does not hold with the keys, time, parents and proofs at hand: {}",
                self.book.text_of(policy)
            ),
            Some(_) => "who has not signed".into(),
            None => "which has not signed and is not in this wallet".into(),
        };
        let (id, name) = (object.id, self.book.name(holder));
        format!("not authorised: object {id} belongs to {name}, {cause}; {}", self.advice(holder))
    }

    pub fn advice(&self, holder: Address) -> String {
        let import = self.context.command("wallet import NAME FILE");
        match (self.book.account(holder), self.file) {
            (Some((name, Account::Policy(policy))), _) => self.advice_on_policy(name, policy),
            (Some((name, Account::Key(_))), None) => {
                format!("act with --from {name}, or pass a file around with --out")
            }
            (Some((name, Account::Key(_))), Some(_)) => self.get_signature(name),
            (Some(_), _) | (None, Some(_)) => self.get_signature("ACCOUNT"),
            (None, None) => format!(
                "{}; or, if it is a policy, add it with `{import}`; or name its parent with --parent",
                self.get_signature("ACCOUNT")
            ),
        }
    }

    fn advice_on_policy(&self, name: &str, policy: &Policy) -> String {
        match Obstacle::of(policy, |key| self.signers.contains(key), self.context.now()) {
            Obstacle::Early(start) => format!("it is locked until {}, so try again then", time_words(start)),
            Obstacle::Expired => "it cannot hold any more, whoever signs".into(),
            Obstacle::Signatures { or_wait: None } => self.get_signature("ACCOUNT"),
            Obstacle::Signatures { or_wait: Some(start) } => {
                format!("wait until {}, or {}", time_words(start), self.get_signature("ACCOUNT"))
            }
            Obstacle::Event(chain, event) if self.context.genesis().is_ok_and(|ours| ours.chain() == chain) => {
                format!("it waits for event {event}, so try again once that has been emitted")
            }
            Obstacle::Event(chain, event) => {
                format!("it waits for event {event} of chain {chain}; run `event prove` there, and add --proof FILE")
            }
            Obstacle::Parent(parent) => format!(
                "it needs object {parent} and its owner's signature; build it with --parent {parent} --out FILE"
            ),
            Obstacle::Nothing if self.file.is_some() => "try again".into(),
            Obstacle::Nothing => format!("this wallet has enough keys: act with --from {name}, and without --signer"),
        }
    }

    fn get_signature(&self, signer: &str) -> String {
        match self.file {
            Some(file) => {
                format!("sign with `{}`", self.context.command(format_args!("sign {} --as {signer}", quoted(file))))
            }
            None => "write a file with --out, and have the owners sign it".into(),
        }
    }
}
