use super::{acting::Party, reports};
use crate::{context::Context, error::failure, help::examples, output::Report};
use anyhow::Result;
use cuttlefish_client::{
    Validator,
    wallet::{Proposal, Standing, WalletError},
};
use cuttlefish_protocol::{ObjectId, TxDigest};
use serde_json::json;
use std::path::PathBuf;

/// Act as a buggy wallet: split the validators between two transactions on one object
#[derive(clap::Args)]
#[command(after_help = examples(&["equivocate ID --from alice"]))]
pub struct Equivocate {
    /// The object to lock
    id: ObjectId,
    #[command(flatten)]
    party: Party,
}

/// Free locked objects through consensus
///
/// A transaction that may already be final on one of them runs; the rest move to a new version, unchanged.
/// Another party's object can be unlocked if a transaction that they signed spends it together with one of yours.
#[derive(clap::Args)]
#[command(after_help = examples(&[
    "unlock ID --from alice",
    "unlock ID --from carol --auto",
    "unlock --from alice --replace swap.toml --out unlock.toml",
]))]
pub struct Unlock {
    /// The objects
    #[arg(value_name = "ID", required_unless_present = "replace")]
    ids: Vec<ObjectId>,
    /// Unlock as a third party; waits until the network's delay has passed
    #[arg(long, conflicts_with = "out")]
    auto: bool,
    /// Write the request to a file for all the owners to sign, and send nothing
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// With --out: also unlock the inputs of the transaction in this file, and run it if nothing else spends them
    #[arg(long, value_name = "FILE", requires = "out")]
    replace: Option<PathBuf>,
    #[command(flatten)]
    party: Party,
}

impl Equivocate {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let (desk, _, payer) = self.party.open(context).await?;
        let halves = desk.spender.equivocate(self.id, payer).await?;
        let indices = |voters: &[Validator]| voters.iter().map(|voter| voter.index).collect::<Vec<_>>();
        let line = |(digest, voters): &(TxDigest, Vec<Validator>)| {
            let voters: Vec<_> = indices(voters).iter().map(ToString::to_string).collect();
            format!("transaction {digest} holds it at validators [{}]\n", voters.join(", "))
        };
        let unlock = context.command(format_args!("unlock {} --from {}", self.id, self.party.arguments(&desk.book)));
        let text =
            format!("object {} is locked\n{}free it with `{unlock}`", self.id, halves.each_ref().map(line).concat());
        let json = json!({
            "transactions": halves.each_ref().map(|(digest, _)| digest),
            "validators": halves.each_ref().map(|(_, voters)| indices(voters)),
        });
        Ok(Report::new(json, text))
    }
}

impl Unlock {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let (desk, _, payer) = self.party.open(context).await?;
        if let Some(path) = &self.out {
            let replacement = self.replace.as_deref().map(Proposal::read).transpose()?;
            let proposal = desk.spender.propose_unlock(&self.ids, payer, replacement).await?;
            return reports::written(context, &desk.book, &proposal, path);
        }
        let standing = if self.auto { Standing::ThirdParty } else { Standing::Party };
        match desk.spender.unlock_unreported(&self.ids, payer, standing).await {
            Err(ref error @ WalletError::Unauthorized(ref object)) if !self.auto && self.ids.contains(&object.id) => {
                let (id, owner) = (object.id, object.holder().map(|holder| desk.book.name(holder)).unwrap_or_default());
                let auto = context.command(format_args!("unlock {id} --from {} --auto", desk.book.name(payer)));
                let message = format!(
                    "not authorised: object {id} belongs to {owner}, and no transaction that locks it spends an object of \
                    yours; have its owners sign a file from --out, or wait out the delay with `{auto}`"
                );
                Err(failure(error.code(), message))
            }
            Err(error) => Err(error.into()),
            Ok((freed, unreported)) => Ok(reports::freed(&desk, &freed).settling(unreported)),
        }
    }
}
