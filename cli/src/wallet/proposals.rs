//! The file that parties pass around. Only `submit` talks to validators.

use super::{
    acting::{Desk, keyring, signing_keys},
    authority::Stuck,
    book::Book,
    explain::with_unlock_command,
    reports,
};
use crate::{
    context::{Context, quoted},
    error::failure,
    help::examples,
    output::Report,
};
use anyhow::Result;
use cuttlefish_client::{
    ErrorCode,
    wallet::{Account, Proposal, Submitted, WalletError},
};
use cuttlefish_protocol::Address;
use std::path::PathBuf;

/// Say in plain words what the transaction or unlock in a file does, and whose signatures it lacks
#[derive(clap::Args)]
#[command(after_help = examples(&["inspect swap.toml"]))]
pub struct Inspect {
    /// From `swap`, `build`, or any command's --out
    file: PathBuf,
}

/// Add signatures to a file
#[derive(clap::Args)]
#[command(after_help = examples(&["sign swap.toml --as bob", "sign payment.toml --as carol --out carol.toml"]))]
pub struct Sign {
    /// From `swap`, `build`, or any command's --out
    file: PathBuf,
    /// A key of the wallet, or a policy for all its keys that are here; may be repeated
    #[arg(long = "as", value_name = "ACCOUNT", required = true)]
    signers: Vec<String>,
    /// A proof of another network's event to put in the file; may be repeated
    #[arg(long, value_name = "FILE")]
    proof: Vec<PathBuf>,
    /// Write a signed copy, and leave the file as it is
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

/// Join the signatures of several copies of one file
#[derive(clap::Args)]
#[command(after_help = examples(&["combine alice.toml carol.toml --out payment.toml"]))]
pub struct Combine {
    /// The copies
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Where to write the result
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

/// Send the transaction or unlock in a file; sending it again is harmless
///
/// Validators see only the signatures and policy branches that are needed. If an input is locked and the wallet has
/// one of the signers, that party unlocks all the inputs with this transaction as the replacement.
#[derive(clap::Args)]
#[command(after_help = examples(&["submit swap.toml", "submit swap.toml --from alice"]))]
pub struct Submit {
    /// A file that has its signatures
    file: PathBuf,
    /// The party that unlocks after a conflict [default: a signer whose key is in the wallet]
    #[arg(long, value_name = "ACCOUNT")]
    from: Option<String>,
    /// A proof of another network's event, from `event prove`; may be repeated
    #[arg(long, value_name = "FILE")]
    proof: Vec<PathBuf>,
    /// Exit with status 3 if an input is locked, instead of unlocking it
    #[arg(long)]
    no_unlock: bool,
}

impl Inspect {
    pub fn run(self, context: &Context) -> Result<Report> {
        reports::inspected(context, &Book::open(context)?, &Proposal::read(&self.file)?, &self.file)
    }
}

impl Sign {
    pub fn run(self, context: &Context) -> Result<Report> {
        let (book, mut proposal) = (Book::open(context)?, Proposal::read(&self.file)?);
        // One key can hold money on several networks, and the file alone must not choose which is spent.
        if context.require_network().is_ok() && Some(context.genesis()?.chain()) != proposal.chain() {
            let wallet = quoted(&context.wallet_folder());
            let message =
                format!("the file is for another chain than the one in --dir; give its --dir, and --wallet {wallet}");
            return Err(failure(ErrorCode::Refused, message));
        }
        proposal.sign(&keyring(context, &signing_keys(&book, &self.signers)?, &self.proof)?, context.now())?;
        reports::written(context, &book, &proposal, self.out.as_ref().unwrap_or(&self.file))
    }
}

impl Combine {
    pub fn run(self, context: &Context) -> Result<Report> {
        let mut proposal = Proposal::read(&self.files[0])?;
        for path in &self.files[1..] {
            proposal.combine(&Proposal::read(path)?)?;
        }
        reports::written(context, &Book::open(context)?, &proposal, &self.out)
    }
}

impl Submit {
    pub async fn run(self, context: &Context) -> Result<Report> {
        context.require_network()?;
        let (book, proposal) = (Book::open(context)?, Proposal::read(&self.file)?);
        let party = signing_keys(&book, self.from.as_slice())?.pop().or_else(|| own_signer(&book, &proposal));
        let keyring = keyring(context, party.as_slice(), &self.proof)?;
        let desk = Desk::open(context, book, keyring).await?.unlocking(!self.no_unlock);
        let name = party.map_or("ACCOUNT".into(), |party| desk.book.name(party));
        match desk.spender.submit_unreported(&proposal, party).await {
            Ok((Submitted::Transaction(done), unreported)) => {
                Ok(reports::done(&desk, &done, "the transaction ran").settling(unreported))
            }
            Ok((Submitted::Unlock(freed), unreported)) => Ok(reports::freed(&desk, &freed).settling(unreported)),
            Err(WalletError::Unauthorized(object)) => {
                let stuck = Stuck::on_file(context, &desk.book, &proposal, &self.file);
                Err(failure(ErrorCode::Refused, stuck.refusal(&object)))
            }
            Err(error) => Err(with_unlock_command(error, context, &name)),
        }
    }
}

/// By preference the one who pays the fee anyway.
fn own_signer(book: &Book, proposal: &Proposal) -> Option<Address> {
    let payer = proposal.plan().and_then(|plan| plan.inputs.get(usize::from(plan.transaction.gas))?.holder());
    let signers = proposal.signers().into_iter().map(Address::of_key);
    signers
        .filter(|signer| matches!(book.account(*signer), Some((_, Account::Key(_)))))
        .max_by_key(|signer| Some(*signer) == payer)
}
