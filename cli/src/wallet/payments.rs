use super::{Acting, list::PaymentFile};
use crate::{context::Context, error::usage, help::examples, output::Report, values::positive};
use anyhow::Result;
use cuttlefish_client::wallet::{Done, Purse, WalletError};
use cuttlefish_protocol::{Amount, Command, ObjectId};
use serde_json::json;
use std::path::PathBuf;

/// Pay an amount, or each row of a file; coins are picked, merged and split as needed
///
/// If an input is locked, it is unlocked with this payment as the replacement. After a crash or a timeout, run the same
/// command again: it does not pay twice.
#[derive(clap::Args)]
#[command(after_help = examples(&[
    "pay --from alice --to bob --amount 100",
    "pay --from alice --to bob --amount 100 --key invoice-17",
    "pay --from alice --file payroll.csv",
    "pay --from treasury --to dave --amount 500 --out payment.toml",
]))]
pub struct Pay {
    /// The account that is paid
    #[arg(long, value_name = "ACCOUNT", required_unless_present = "file")]
    to: Option<String>,
    /// How much, in the currency's smallest unit; or `all`, for all that is left after the fee
    #[arg(long, value_name = "N", value_parser = sum, required_unless_present = "file")]
    amount: Option<Sum>,
    /// Pay each row of a CSV file with the columns `to` and `amount`; the same file is paid once, unless --key differs
    #[arg(long, value_name = "FILE", conflicts_with_all = ["to", "amount", "out", "parent", "budget", "send_if_aborting"])]
    file: Option<PathBuf>,
    /// The file is a corrected version of one that was begun; rows that the two share are paid once
    #[arg(long, requires = "file", conflicts_with_all = ["to", "amount"])]
    amend: bool,
    /// Pay in this regulated currency
    #[arg(long, value_name = "ID")]
    currency: Option<ObjectId>,
    #[command(flatten)]
    acting: Acting,
}

#[derive(Clone, Copy)]
enum Sum {
    Exactly(Amount),
    All,
}

fn sum(text: &str) -> Result<Sum> {
    if text.trim().eq_ignore_ascii_case("all") {
        return Ok(Sum::All);
    }
    positive(text).map(Sum::Exactly).map_err(|error| usage(format!("{error}, or `all`")))
}

/// Make one coin of all an account's coins
#[derive(clap::Args)]
#[command(after_help = examples(&["merge --from alice"]))]
pub struct Merge {
    /// Merge the coins of this regulated currency
    #[arg(long, value_name = "ID")]
    currency: Option<ObjectId>,
    #[command(flatten)]
    acting: Acting,
}

/// Hand a whole object to another account
///
/// If it is locked, it is unlocked with this transfer as the replacement.
#[derive(clap::Args)]
#[command(after_help = examples(&["transfer ID --from alice --to bob"]))]
pub struct Transfer {
    /// The object
    id: ObjectId,
    /// Its next owner
    #[arg(long, value_name = "ACCOUNT")]
    to: String,
    #[command(flatten)]
    acting: Acting,
}

/// Give an object to a parent object; whoever may use the parent may then use it
#[derive(clap::Args)]
#[command(after_help = examples(&["give ID --to ID --from alice"]))]
pub struct Give {
    /// The object
    id: ObjectId,
    /// The parent
    #[arg(long, value_name = "ID")]
    to: ObjectId,
    #[command(flatten)]
    acting: Acting,
}

impl Pay {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let file = self.file.as_deref().map(PaymentFile::read).transpose()?;
        let job = self.acting.begin(context).await?;
        let from = Purse { holder: job.from, currency: self.currency };
        let (to, amount) = match (file, self.to, self.amount) {
            (Some(file), ..) => return file.pay(&job, from, self.amend).await,
            (None, Some(to), Some(amount)) => (job.desk.recipient(&to, None).await?, amount),
            (None, ..) => return Err(usage("give --to and --amount, or --file")),
        };
        let (intent, asked) = match amount {
            Sum::Exactly(amount) => (job.intent().pay(from, to, amount), Some(amount)),
            Sum::All => (job.intent().pay_all(from, to), None),
        };
        let paid = |done: &Done| asked.or(done.swept).unwrap_or_default();
        let (from, to) = (job.desk.book.name(job.from), job.desk.book.name(to));
        Ok(match job.finish_telling(intent, |done| format!("{from} paid {} to {to}", paid(done))).await? {
            (report, Some(done)) => report.with("amount", json!(paid(&done))),
            (written, None) => written,
        })
    }
}

impl Merge {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let job = self.acting.begin(context).await?;
        let (purse, name) = (Purse { holder: job.from, currency: self.currency }, job.desk.book.name(job.from));
        match job.finish(job.intent().merge(purse), format!("merged the coins of {name}")).await {
            Err(error) if matches!(error.downcast_ref(), Some(WalletError::NothingToMerge)) => {
                let json =
                    json!({"digest": null, "status": "success", "path": null, "fee": Amount::ZERO, "latency_ms": 0});
                let report = Report::new(json, format!("{name} has no two coins to merge; nothing was sent"));
                Ok(report.with("recovered", job.desk.recovered()))
            }
            report => report,
        }
    }
}

impl Transfer {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let job = self.acting.begin(context).await?;
        let to = job.desk.recipient(&self.to, Some(self.id)).await?;
        let deed = format!("object {} now belongs to {}", self.id, job.desk.book.name(to));
        job.finish(job.intent().transfer(self.id, to), deed).await
    }
}

impl Give {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let job = self.acting.begin(context).await?;
        job.desk.require_fit_parent(self.to, Some(self.id)).await?;
        let intent = job.intent().on(self.id, |object| Command::GiveToParent { object, parent: self.to });
        job.finish(intent, format!("object {} now belongs to object {}", self.id, self.to)).await
    }
}
