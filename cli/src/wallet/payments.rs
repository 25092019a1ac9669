use super::Acting;
use crate::{context::Context, help::examples, output::Report, values::positive};
use anyhow::Result;
use cuttlefish_client::wallet::Purse;
use cuttlefish_protocol::{Amount, Command, ObjectId};

/// Pay an amount; coins are picked, merged and split as needed
///
/// If an input is locked, it is unlocked with this payment as the replacement.
#[derive(clap::Args)]
#[command(after_help = examples(&[
    "pay --from alice --to bob --amount 100",
    "pay --from treasury --to dave --amount 500 --out payment.toml",
]))]
pub struct Pay {
    /// The account that is paid
    #[arg(long, value_name = "ACCOUNT")]
    to: String,
    /// How much, in the currency's smallest unit
    #[arg(long, value_name = "N", value_parser = positive)]
    amount: Amount,
    /// Pay in this regulated currency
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
        let job = self.acting.begin(context).await?;
        let to = job.desk.recipient(&self.to, None).await?;
        let intent = job.intent().pay(Purse { holder: job.from, currency: self.currency }, to, self.amount);
        let (from, to) = (job.desk.book.name(job.from), job.desk.book.name(to));
        job.finish(intent, format!("{from} paid {} to {to}", self.amount)).await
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
