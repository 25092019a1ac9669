use super::Acting;
use crate::{
    context::{Context, shown},
    error::failure,
    help::examples,
    output::Report,
};
use anyhow::Result;
use cuttlefish_client::{Error, ErrorCode, wallet::write_proof};
use cuttlefish_protocol::{Command as LedgerCommand, EntryId, Event, ObjectId};
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Emit an event from an owned object, and wait until it has settled and policies can rely on it
    #[command(after_help = examples(&["event emit ID --topic delivered --payload 'order 7' --from alice"]))]
    Emit {
        #[command(flatten)]
        event: Named,
        /// Return as soon as the transaction is final
        #[arg(long)]
        no_wait: bool,
        #[command(flatten)]
        acting: Acting,
    },
    /// Write a proof that an event occurred here, for a network that registers this one; waits for its checkpoint
    #[command(after_help = examples(&["event prove ID --topic delivered --payload 'order 7' --out proof.toml"]))]
    Prove {
        #[command(flatten)]
        event: Named,
        /// Where to write it
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Named {
    /// The object that emits it; for a contract's event, the contract
    #[arg(value_name = "ID")]
    emitter: ObjectId,
    /// What kind of event it is, in at most 64 bytes
    #[arg(long)]
    topic: String,
    /// What it says
    #[arg(long)]
    payload: Option<String>,
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::Emit { event, no_wait, acting } => {
                let (event, job) = (Event::from(event), acting.begin(context).await?);
                let (deed, Event { emitter, topic, payload }) = (format!("emitted event {}", event.key()), event);
                let intent = job.intent().on(emitter, |emitter| LedgerCommand::Emit { emitter, topic, payload });
                let (report, done) = job.finish_with_effects(intent, deed).await?;
                if let Some(done) = done.filter(|_| !no_wait)
                    && let Err(cause) =
                        job.desk.client().wait_for_record(EntryId::Transaction(done.effects.transaction)).await
                {
                    context.progress(format!("the event is final, but has not been seen to settle: {cause}"));
                }
                Ok(report)
            }
            Self::Prove { event, out } => {
                let key = Event::from(event).key();
                let proof = match context.client().await?.event_proof(key).await {
                    Err(Error::TimedOut { .. }) => {
                        let message = format!("no checkpoint holds event {key}; check its emitter, topic and payload");
                        return Err(failure(ErrorCode::NotFound, message));
                    }
                    proof => proof?,
                };
                let (chain, checkpoint) = (proof.chain, proof.inclusion.checkpoint.checkpoint.sequence);
                write_proof(&out, proof)?;
                let text =
                    format!("{} proves that checkpoint {checkpoint} of chain {chain} holds event {key}", shown(&out));
                let json =
                    json!({"file": out.to_string_lossy(), "chain": chain, "event": key, "checkpoint": checkpoint});
                Ok(Report::new(json, text))
            }
        }
    }
}

impl From<Named> for Event {
    fn from(Named { emitter, topic, payload }: Named) -> Self {
        Self { emitter, topic, payload: payload.unwrap_or_default().into() }
    }
}
