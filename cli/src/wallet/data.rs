use super::Acting;
use crate::{context::Context, error::usage, files::read_at_most, help::examples, output::Report};
use anyhow::Result;
use cuttlefish_protocol::{Argument, Command, ObjectId, limits::MAX_TRANSACTION_BYTES};
use std::path::PathBuf;

const NEW_OBJECT: Argument = Argument::Created(0);

#[derive(clap::Subcommand)]
pub enum Data {
    /// Create a data object
    #[command(after_help = examples(&["data create --from alice --text hello", "data create --from alice --file terms.txt --frozen"]))]
    Create {
        #[command(flatten)]
        content: Content,
        #[command(flatten)]
        ownership: Ownership,
        /// Nobody can ever change it
        #[arg(long, conflicts_with_all = ["owner", "shared"])]
        frozen: bool,
        #[command(flatten)]
        acting: Acting,
    },
    /// Replace what a data object holds
    #[command(after_help = examples(&["data set ID --from alice --text goodbye"]))]
    Set {
        #[command(flatten)]
        content: Content,
        #[command(flatten)]
        target: Target,
    },
    /// Delete a data object, a counter or an empty coin
    #[command(after_help = examples(&["data delete ID --from alice"]))]
    Delete(Target),
    /// Make a data object or a counter read-only, for ever
    #[command(after_help = examples(&["data freeze ID --from alice"]))]
    Freeze(Target),
    /// Let anyone change a data object or a counter, in consensus order, for ever
    #[command(after_help = examples(&["data share ID --from alice"]))]
    Share(Target),
}

#[derive(clap::Subcommand)]
pub enum Counter {
    /// Create a counter at 0
    #[command(after_help = examples(&["counter create --from alice --shared", "counter create --from alice --owner club"]))]
    Create {
        #[command(flatten)]
        ownership: Ownership,
        #[command(flatten)]
        acting: Acting,
    },
    /// Add 1 to a counter
    #[command(after_help = examples(&["counter increment ID --from bob"]))]
    Increment(Target),
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Target {
    /// The object
    id: ObjectId,
    #[command(flatten)]
    acting: Acting,
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Ownership {
    /// Its owner [default: the account that acts]
    #[arg(long, value_name = "ACCOUNT")]
    owner: Option<String>,
    /// Anyone can change it, in consensus order
    #[arg(long, conflicts_with = "owner")]
    shared: bool,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct Content {
    /// The contents, as text
    #[arg(long)]
    text: Option<String>,
    /// The contents, in hex
    #[arg(long)]
    hex: Option<String>,
    /// A file with the contents
    #[arg(long, value_name = "FILE")]
    file: Option<PathBuf>,
}

impl Data {
    pub async fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::Create { content, ownership, frozen, acting } => {
                let (data, job) = (content.bytes()?.into(), acting.begin(context).await?);
                let intent = job
                    .intent()
                    .then(Command::CreateData { owner: job.or_self(ownership.owner.as_deref()).await?, data });
                let last = ownership.sharing().or(frozen.then_some(Command::Freeze { object: NEW_OBJECT }));
                job.finish(
                    last.into_iter().fold(intent, |intent, command| intent.then(command)),
                    "created a data object",
                )
                .await
            }
            Self::Set { content, target } => {
                let data = content.bytes()?.into();
                target.change(context, "changed", |object| Command::SetData { object, data }).await
            }
            Self::Delete(target) => target.give_up(context, "deleted", |object| Command::Delete { object }).await,
            Self::Freeze(target) => target.give_up(context, "froze", |object| Command::Freeze { object }).await,
            Self::Share(target) => target.give_up(context, "shared", |object| Command::Share { object }).await,
        }
    }
}

impl Counter {
    pub async fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::Create { ownership, acting } => {
                let job = acting.begin(context).await?;
                let intent =
                    job.intent().then(Command::CreateCounter { owner: job.or_self(ownership.owner.as_deref()).await? });
                let intent = ownership.sharing().into_iter().fold(intent, |intent, command| intent.then(command));
                job.finish(intent, "created a counter").await
            }
            Self::Increment(target) => {
                target.change(context, "incremented", |counter| Command::Increment { counter }).await
            }
        }
    }
}

impl Target {
    async fn change(self, context: &Context, verb: &str, command: impl FnOnce(Argument) -> Command) -> Result<Report> {
        let job = self.acting.begin(context).await?;
        job.finish(job.intent().on(self.id, command), format!("{verb} object {}", self.id)).await
    }

    /// Afterwards it is no owned input any more, so it cannot act for children.
    async fn give_up(self, context: &Context, verb: &str, command: impl FnOnce(Argument) -> Command) -> Result<Report> {
        let job = self.acting.begin(context).await?;
        job.desk.require_childless(self.id).await?;
        job.finish(job.intent().on(self.id, command), format!("{verb} object {}", self.id)).await
    }
}

impl Ownership {
    fn sharing(&self) -> Option<Command> {
        self.shared.then_some(Command::Share { object: NEW_OBJECT })
    }
}

impl Content {
    fn bytes(self) -> Result<Vec<u8>> {
        match (self.hex, self.file) {
            (Some(digits), _) => hex::decode(digits.trim().trim_start_matches("0x"))
                .map_err(|error| usage(format!("--hex is not hex: {error}"))),
            (_, Some(path)) => read_at_most(&path, MAX_TRANSACTION_BYTES as u64),
            _ => Ok(self.text.unwrap_or_default().into_bytes()),
        }
    }
}
