//! Follows the chain of checkpoints for one stream, and makes sure that it is one chain.

use super::bookmark::Bookmark;
use crate::{
    api::checkpoints::absent,
    archive::POLL_INTERVAL,
    error::ApiError,
    json::{Checkpoint, Entry},
    links::glancing,
    state::State,
};
use actix_web::web::{Bytes, Data};
use cuttlefish_client::Client;
use cuttlefish_crypto::Timestamp;
use cuttlefish_protocol::{self as ledger, CheckpointDigest};
use serde::Serialize;
use std::collections::VecDeque;
use tokio::time::sleep;

/// How many checkpoints a stream that began in an outage looks back, for those that came before it could ask.
const LOOK_BACK: u64 = 64;

pub struct Reader {
    state: Data<State>,
    phase: Phase,
    with_entries: bool,
    /// Whether to leave the reader with an id that has the digest. Simple programs read every id as a number.
    with_digests: bool,
    pending: VecDeque<Bytes>,
}

#[derive(Clone, Copy)]
enum Phase {
    /// Validators have not yet said what was newest at this time.
    Joining(Timestamp),
    /// They have not yet confirmed the reader's bookmark.
    Resuming(Bookmark),
    /// Everything up to this checkpoint is sent or pending.
    Following(Bookmark),
    Ended,
}

enum Trouble {
    /// Validators are out of reach, which only delays the news.
    Passing,
    /// The reader hears why when it comes back.
    Pruned(ApiError),
    OtherHistory(ApiError),
}

impl From<ApiError> for Trouble {
    fn from(_: ApiError) -> Self {
        Self::Passing
    }
}

impl Reader {
    pub fn new(state: Data<State>, start: Option<Bookmark>, with_entries: bool, with_digests: bool) -> Self {
        let phase = start.map_or_else(|| Phase::Joining(state.links.now()), Phase::Resuming);
        Self { state, phase, with_entries, with_digests, pending: VecDeque::new() }
    }

    /// Finds the place to start, if validators answer soon. An error will not pass.
    pub async fn begin(&mut self) -> Result<(), ApiError> {
        match self.advance(false).await {
            Ok(()) | Err(Trouble::Passing) => Ok(()),
            Err(Trouble::Pruned(error) | Trouble::OtherHistory(error)) => Err(error),
        }
    }

    /// `None` when the stream is over.
    pub async fn next(&mut self) -> Option<Bytes> {
        while self.pending.is_empty() {
            if matches!(self.phase, Phase::Ended) || self.state.streams.is_closed() {
                return None;
            }
            match self.advance(true).await {
                Ok(()) | Err(Trouble::Passing) if self.pending.is_empty() => sleep(POLL_INTERVAL).await,
                Ok(()) | Err(Trouble::Passing) => {}
                Err(Trouble::Pruned(_)) => self.phase = Phase::Ended,
                Err(Trouble::OtherHistory(error)) => {
                    self.pending.push_back(event("reset", error.body()).into());
                    self.phase = Phase::Ended;
                }
            }
        }
        self.pending.pop_front()
    }

    async fn advance(&mut self, is_late: bool) -> Result<(), Trouble> {
        match self.try_to_advance(is_late).await {
            Err(Trouble::Passing) if self.state.links.is_outlived() => Err(Trouble::OtherHistory(ApiError::not_found(
                "the network has been reset or reverted since the gateway started; restart the gateway",
            ))),
            outcome => outcome,
        }
    }

    async fn try_to_advance(&mut self, is_late: bool) -> Result<(), Trouble> {
        let client = self.state.links.client()?;
        let wanted = match self.phase {
            Phase::Joining(since) if is_late => self.newest_at(&client, since).await?,
            Phase::Joining(_) => {
                Bookmark { sequence: self.state.archive.head(&glancing(&client)).await?, digest: None }
            }
            Phase::Resuming(bookmark) => bookmark,
            Phase::Following(sent) => return self.fetch_after(&client, sent).await,
            Phase::Ended => return Ok(()),
        };
        let start = self.confirm(&if is_late { client } else { glancing(&client) }, wanted).await?;
        self.phase = Phase::Following(start);
        self.pending
            .push_back(format!(": after checkpoint {0}\nid: {0}\n\n{1}", start.sequence, self.full_id(start)).into());
        Ok(())
    }

    async fn newest_at(&self, client: &Client, time: Timestamp) -> Result<Bookmark, Trouble> {
        let archive = &self.state.archive;
        let head = archive.head(&glancing(client)).await?;
        let mut sequence = head;
        while sequence > head.saturating_sub(LOOK_BACK)
            && archive.checkpoint(client, sequence).await?.is_some_and(|it| it.checkpoint.timestamp >= time)
        {
            sequence -= 1;
        }
        Ok(Bookmark { sequence, digest: None })
    }

    /// Gives the bookmark with its digest.
    async fn confirm(&self, client: &Client, wanted: Bookmark) -> Result<Bookmark, Trouble> {
        let (archive, sequence) = (&self.state.archive, wanted.sequence);
        let digest = if sequence < archive.head(&glancing(client)).await? {
            let next =
                archive.open(client, sequence + 1).await?.ok_or_else(|| Trouble::Pruned(absent(sequence + 1)))?;
            next.certified.checkpoint.previous
        } else if sequence == 0 {
            CheckpointDigest(client.chain().0)
        } else {
            archive.checkpoint(client, sequence).await?.ok_or_else(|| other_history(sequence))?.checkpoint.digest()
        };
        if wanted.contradicts(digest) {
            return Err(other_history(sequence));
        }
        Ok(Bookmark { sequence, digest: Some(digest) })
    }

    async fn fetch_after(&mut self, client: &Client, sent: Bookmark) -> Result<(), Trouble> {
        let (archive, sequence) = (&self.state.archive, sent.sequence + 1);
        if archive.polled_head(&glancing(client)).await? < sequence {
            return Ok(());
        }
        let pruned = || Trouble::Pruned(absent(sequence));
        let certified = archive.checkpoint(client, sequence).await?.ok_or_else(pruned)?;
        let checkpoint = &certified.checkpoint;
        if sent.contradicts(checkpoint.previous) {
            return Err(other_history(sent.sequence));
        }
        if self.with_entries {
            let entries = archive.entries(client, checkpoint).await?.ok_or_else(pruned)?;
            let shown = entries.iter().enumerate().map(|(position, entry)| Entry::new(checkpoint, position, entry));
            for (entry, shown) in entries.iter().zip(self.state.named(shown.collect::<Vec<_>>()).await) {
                let name = if matches!(entry, ledger::Entry::Unlock(_)) { "unlock" } else { "transaction" };
                self.pending.push_back(event(name, &shown).into());
            }
        }
        let reached = Bookmark { sequence, digest: Some(checkpoint.digest()) };
        let announcement = event(&format!("checkpoint\nid: {sequence}"), &Checkpoint::from(certified.as_ref()));
        self.pending.push_back((announcement + &self.full_id(reached)).into());
        self.phase = Phase::Following(reached);
        Ok(())
    }

    /// It has no data, so it is no event. It only sets what `EventSource` sends when it comes back.
    fn full_id(&self, bookmark: Bookmark) -> String {
        if self.with_digests { format!("id: {bookmark}\n\n") } else { String::new() }
    }
}

fn other_history(sequence: u64) -> Trouble {
    Trouble::OtherHistory(ApiError::not_found(format!(
        "this chain does not have the checkpoint {sequence} that the stream is to follow: the network has been reset or \
        reverted; forget what you have read, and subscribe afresh"
    )))
}

/// JSON escapes every line end, so the data is one line whatever users wrote.
fn event(head: &str, data: &impl Serialize) -> String {
    format!("event: {head}\ndata: {}\n\n", serde_json::to_string(data).unwrap_or_default())
}
