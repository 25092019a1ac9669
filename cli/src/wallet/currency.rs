use super::Acting;
use crate::{context::Context, error::failure, help::examples, output::Report, values::positive};
use anyhow::Result;
use cuttlefish_client::ErrorCode;
use cuttlefish_protocol::{Amount, Command as LedgerCommand, Contents, Object, ObjectId, limits::MAX_COMMANDS};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create a currency; the id of the new object, its capability, is the currency's id
    #[command(after_help = examples(&["currency create shell --from dave"]))]
    Create {
        /// What to call it, in at most 64 bytes
        name: String,
        /// Who holds the capability [default: the account that acts]
        #[arg(long, value_name = "ACCOUNT")]
        issuer: Option<String>,
        #[command(flatten)]
        acting: Acting,
    },
    /// Make a new coin
    #[command(after_help = examples(&["currency mint ID --to alice --amount 1000 --from dave"]))]
    Mint {
        /// The currency
        #[arg(value_name = "ID")]
        currency: ObjectId,
        /// Who holds the coin
        #[arg(long, value_name = "ACCOUNT")]
        to: String,
        /// How much it is worth
        #[arg(long, value_name = "N", value_parser = positive)]
        amount: Amount,
        #[command(flatten)]
        acting: Acting,
    },
    /// Block coins, so that their holder cannot use them
    #[command(after_help = examples(&["currency block ID --holder bob --from dave"]))]
    Block(Coins),
    /// Let blocked coins be used again
    #[command(after_help = examples(&["currency unblock ID --holder bob --from dave"]))]
    Unblock(Coins),
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Coins {
    /// The currency
    #[arg(value_name = "ID")]
    currency: ObjectId,
    /// All the coins that this account holds now
    #[arg(long, value_name = "ACCOUNT", required_unless_present = "coin")]
    holder: Option<String>,
    /// This coin; may be repeated
    #[arg(long, value_name = "ID", conflicts_with = "holder")]
    coin: Vec<ObjectId>,
    #[command(flatten)]
    acting: Acting,
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::Create { name, issuer, acting } => {
                let job = acting.begin(context).await?;
                let create = LedgerCommand::CreateCurrency { issuer: job.or_self(issuer.as_deref()).await?, name };
                job.finish(job.intent().then(create), "created a currency; its id is that of the new object").await
            }
            Self::Mint { currency, to, amount, acting } => {
                let job = acting.begin(context).await?;
                let to = job.desk.recipient(&to, None).await?;
                let intent = job.intent().on(currency, |capability| LedgerCommand::Mint { capability, amount, to });
                job.finish(intent, format!("minted {amount} for {}", job.desk.book.name(to))).await
            }
            Self::Block(coins) => coins.set(context, true).await,
            Self::Unblock(coins) => coins.set(context, false).await,
        }
    }
}

impl Coins {
    async fn set(self, context: &Context, blocked: bool) -> Result<Report> {
        let (job, mut coins) = (self.acting.begin(context).await?, self.coin);
        let verb = if blocked { "block" } else { "unblock" };
        if let Some(holder) = &self.holder {
            let holder = job.desk.book.address(holder)?;
            let is_due = |object: &&Object| matches!(object.contents, Contents::RegulatedCoin(coin) if coin.currency == self.currency && coin.blocked != blocked);
            coins.extend(job.desk.client().coins(holder).await?.iter().filter(is_due).map(|coin| coin.id));
            if coins.is_empty() {
                let message =
                    format!("{} holds no coin of currency {} to {verb}", job.desk.book.name(holder), self.currency);
                return Err(failure(ErrorCode::NotFound, message));
            }
        }
        let left = coins.split_off(coins.len().min(MAX_COMMANDS)).len();
        let mut intent = job.intent();
        let capability = intent.object(self.currency);
        let intent = coins
            .iter()
            .fold(intent, |intent, id| intent.on(*id, |coin| LedgerCommand::SetBlocked { capability, coin, blocked }));
        let rest = match (left, &self.holder) {
            (0, _) => String::new(),
            (_, Some(_)) => format!("; run it again for the other {left}"),
            (_, None) => format!("; name the last {left} in another command"),
        };
        let noun = if coins.len() == 1 { "coin" } else { "coins" };
        job.finish(intent, format!("{verb}ed {} {noun}{rest}", coins.len())).await
    }
}
