use super::{
    Acting,
    acting::{Desk, positive},
    book::parent_in,
};
use crate::{context::Context, error::failure, help::examples, output::Report};
use anyhow::Result;
use cuttlefish_client::{
    ErrorCode,
    wallet::{Purse, WalletError},
};
use cuttlefish_protocol::{Address, Amount, Command, ObjectId};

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

/// The ledger allows each of these mistakes, and after it nobody can use the children again.
impl Desk<'_> {
    pub async fn recipient(&self, account: &str, child: Option<ObjectId>) -> Result<Address> {
        if let Some(parent) = parent_in(account)? {
            self.require_fit_parent(parent, child).await?;
        }
        self.book.address(account)
    }

    async fn require_fit_parent(&self, id: ObjectId, child: Option<ObjectId>) -> Result<()> {
        let parent = self.object(id).await?;
        let refuse = |why: &str| Err(failure(ErrorCode::Refused, format!("object {id} cannot be the parent: {why}")));
        if parent.holder().is_none() {
            return Err(WalletError::NotOwned(parent).into());
        }
        if Purse::of(&parent).is_some() {
            return refuse("it is a coin, which the next payment may merge away");
        }
        let (mut family, mut next) = (Vec::from_iter(child), 0);
        while let Some(member) = family.get(next).copied() {
            if member == id {
                return refuse("the object would end up owning itself");
            }
            let children = self.client().owned(Address::of_parent(member)).await?;
            let unseen = children.iter().filter(|child| Purse::of(child).is_none() && !family.contains(&child.id));
            family.extend(unseen.map(|child| child.id).collect::<Vec<_>>());
            next += 1;
        }
        Ok(())
    }

    pub async fn require_childless(&self, id: ObjectId) -> Result<()> {
        match self.client().owned(Address::of_parent(id)).await?.len() {
            0 => Ok(()),
            count => {
                let list = self.context.command(format_args!("objects parent:{id}"));
                let message = format!(
                    "object {id} is the parent of {count} more, which would be lost; transfer them first: see `{list}`"
                );
                Err(failure(ErrorCode::Refused, message))
            }
        }
    }
}
