//! Writing transactions in which several owners give something.

use super::{
    acting::{Desk, FILE_EPOCHS},
    book::Book,
    reports,
};
use crate::{
    context::Context,
    error::{failure, usage},
    help::examples,
    output::Report,
    values::positive,
};
use anyhow::Result;
use cuttlefish_client::{
    ErrorCode,
    wallet::{Intent, Purse},
};
use cuttlefish_protocol::{Address, Amount, ObjectId};
use std::path::PathBuf;

/// Write an atomic swap to a file, for both parties to sign
#[derive(clap::Args)]
#[command(after_help = examples(&["swap --from alice --give 500 --with bob --take ID --out swap.toml"]))]
pub struct Swap {
    /// One party
    #[arg(long, value_name = "ACCOUNT")]
    from: String,
    /// What they give: an object's id, an amount, or AMOUNT@CURRENCY
    #[arg(long, value_name = "GOODS", value_parser = goods)]
    give: Goods,
    /// The other party
    #[arg(long, value_name = "ACCOUNT")]
    with: String,
    /// What the other party gives
    #[arg(long, value_name = "GOODS", value_parser = goods)]
    take: Goods,
    #[command(flatten)]
    terms: Terms,
}

/// Write a transaction with any number of owners to a file, for all of them to sign
#[derive(clap::Args)]
#[command(after_help = examples(&["build --from dave --send alice carol 10 --send bob carol 20 --out gift.toml"]))]
pub struct Build {
    /// The account that pays the fee
    #[arg(long, value_name = "ACCOUNT")]
    from: String,
    /// FROM gives TO an object's id, an amount, or AMOUNT@CURRENCY; may be repeated
    #[arg(long, num_args = 3, value_names = ["FROM", "TO", "GOODS"], required = true)]
    send: Vec<String>,
    #[command(flatten)]
    terms: Terms,
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
struct Terms {
    /// Where to write it
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Another account that pays the fee
    #[arg(long, value_name = "ACCOUNT")]
    sponsor: Option<String>,
    /// Bring along the parent of one of its objects; may be repeated
    #[arg(long, value_name = "ID")]
    parent: Vec<ObjectId>,
    /// For how many epochs after this one the signatures count
    #[arg(long, value_name = "N", default_value_t = FILE_EPOCHS)]
    valid_epochs: u64,
}

#[derive(Clone, Copy)]
enum Goods {
    Object(ObjectId),
    Money(Amount, Option<ObjectId>),
}

fn goods(text: &str) -> Result<Goods> {
    let money = || match text.split_once('@') {
        Some((amount, currency)) => Some(Goods::Money(positive(amount).ok()?, Some(currency.parse().ok()?))),
        None => Some(Goods::Money(positive(text).ok()?, None)),
    };
    let goods = text.parse().ok().map(Goods::Object).or_else(money);
    goods.ok_or_else(|| usage(format!("{text:?} is not an object's id, an amount from 1, or AMOUNT@CURRENCY")))
}

impl Swap {
    pub async fn run(self, context: &Context) -> Result<Report> {
        self.terms
            .write(context, &self.from, &[(&self.from, &self.with, self.give), (&self.with, &self.from, self.take)])
            .await
    }
}

impl Build {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let legs = self.send.as_chunks().0.iter().map(|[from, to, what]| Ok((from, to, goods(what)?)));
        self.terms.write(context, &self.from, &legs.collect::<Result<Vec<_>>>()?).await
    }
}

impl Terms {
    async fn write(&self, context: &Context, author: &str, legs: &[(&String, &String, Goods)]) -> Result<Report> {
        let book = Book::open(context)?;
        let (mut intent, policies) =
            (Intent::new(book.address(self.sponsor.as_deref().unwrap_or(author))?), book.policies());
        let desk = Desk::open(context, book, policies).await?;
        for (from, to, goods) in legs {
            let holder = desk.book.address(from)?;
            intent = match *goods {
                Goods::Money(amount, currency) => {
                    intent.pay(Purse { holder, currency }, desk.recipient(to, None).await?, amount)
                }
                Goods::Object(id) => {
                    require_holder(&desk, id, holder).await?;
                    intent.transfer(id, desk.recipient(to, Some(id)).await?)
                }
            };
        }
        for parent in &self.parent {
            intent.object(*parent);
        }
        let proposal = desk.propose(&intent, self.valid_epochs).await?;
        reports::written(context, &desk.book, &proposal, &self.out)
    }
}

async fn require_holder(desk: &Desk<'_>, id: ObjectId, holder: Address) -> Result<()> {
    if desk.object(id).await?.holder() == Some(holder) {
        return Ok(());
    }
    let (name, look) = (desk.book.name(holder), desk.context.command(format_args!("object {id}")));
    Err(failure(ErrorCode::Refused, format!("{name} does not own object {id}; see `{look}`")))
}
