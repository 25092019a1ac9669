//! Reading the past. Checkpoints vouch for it, so one honest validator is enough.

use super::{Client, known, out_of_time};
use crate::{Error, Lie, Validator};
use cuttlefish_crypto::{Committee, Epoch, Signers};
use cuttlefish_protocol::{
    CertifiedCheckpoint, Checkpoint, Entry, EntryId, EventKey, EventProof, Fact, Inclusion, Refusal,
    wire::{Answer, Query, Record},
};
use futures_util::{StreamExt, stream::FuturesUnordered};
use std::time::Duration;
use tokio::time::{Instant, sleep};

/// Answers can be large, so the next validator is asked only when one fails or takes this long.
const HEDGE_AFTER: Duration = Duration::from_millis(100);
/// Each costs a BLS check.
const VERIFIED_PER_CALL: usize = 64;
const POLL_INTERVAL: Duration = Duration::from_millis(50);

impl Client {
    /// A settled transaction or unlock with the proof that a certified checkpoint holds it.
    ///
    /// `None` if it is in none yet, or has been pruned. [`outcome`](Self::outcome) knows of effects sooner.
    pub async fn record(&self, id: EntryId) -> Result<Option<Record>, Error> {
        let client = self.for_one_call();
        let check = |answer| async {
            let Answer::Record(record) = answer else { return None };
            let is_whole = match &record.entry {
                Entry::Transaction { action, effects } => action.digest() == effects.transaction,
                Entry::Unlock(_) => true,
            };
            let inclusion = record.inclusion.as_ref().filter(|_| is_whole && record.entry.id() == id)?;
            client.check_inclusion(inclusion, record.entry.facts().first()?).await?;
            Some(Record { epoch: inclusion.checkpoint.checkpoint.epoch, ..*record })
        };
        known(client.first_valid(Query::Record(id), check).await)
    }

    /// Waits until [`record`](Self::record) has it.
    pub async fn wait_for_record(&self, id: EntryId) -> Result<Record, Error> {
        let client = self.for_one_call();
        client.poll(|| client.record(id)).await
    }

    /// Proof that an event settled. `None` if no certified checkpoint holds it yet.
    pub async fn event(&self, event: EventKey) -> Result<Option<Inclusion>, Error> {
        let client = self.for_one_call();
        let check = |answer| async {
            let Answer::Event(inclusion) = answer else { return None };
            client.check_inclusion(&inclusion, &Fact::Event(event)).await.map(|()| *inclusion)
        };
        known(client.first_valid(Query::Event(event), check).await)
    }

    /// A proof that another network can check. It waits for the event's checkpoint to be certified.
    pub async fn event_proof(&self, event: EventKey) -> Result<EventProof, Error> {
        let client = self.for_one_call();
        let inclusion = client.poll(|| client.event(event)).await?;
        let changes = self.committees().changes_before(inclusion.checkpoint.checkpoint.epoch).to_vec();
        Ok(EventProof { chain: self.chain(), event, changes, inclusion })
    }

    /// Some certified checkpoints in sequence, starting at `from`. Empty if that one is yet to come, or is pruned.
    pub async fn checkpoints(&self, from: u64) -> Result<Vec<CertifiedCheckpoint>, Error> {
        let client = self.for_one_call();
        let check = |answer| async {
            let Answer::Checkpoints(mut page) = answer else { return None };
            page.truncate(VERIFIED_PER_CALL);
            for (offset, certified) in (0..).zip(&page) {
                let committee = client.committee_of(certified.checkpoint.epoch).await?;
                (Some(certified.checkpoint.sequence) == from.checked_add(offset)).then_some(())?;
                certified.verify(&committee, &client.verifier).ok()?;
            }
            Some(page).filter(|page| !page.is_empty())
        };
        Ok(known(client.first_valid(Query::Checkpoints { from }, check).await)?.unwrap_or_default())
    }

    pub async fn checkpoint(&self, sequence: u64) -> Result<Option<CertifiedCheckpoint>, Error> {
        let client = self.for_one_call();
        let check = |answer| async {
            let Answer::Checkpoints(page) = answer else { return None };
            let first = page.into_iter().next().filter(|first| first.checkpoint.sequence == sequence)?;
            first.verify(&client.committee_of(first.checkpoint.epoch).await?, &client.verifier).ok()?;
            Some(first)
        };
        known(client.first_valid(Query::Checkpoints { from: sequence }, check).await)
    }

    /// The newest checkpoint that an honest validator is sure to have, among the first quorum that answers.
    pub async fn latest_checkpoint(&self) -> Result<Option<CertifiedCheckpoint>, Error> {
        let client = self.for_one_call();
        let committee = client.refresh().await?;
        let client = &client;
        let ask = |member: Validator| async move { (member.index, client.query(member.key, Query::Status).await) };
        let mut answers: FuturesUnordered<_> = Validator::all(&committee).map(ask).collect();
        let mut heights = Vec::new();
        while let Some((member, answer)) = answers.next().await {
            if let Ok(Answer::Status(status)) = answer {
                heights.push((member, status.certified));
            }
            let reaching =
                |least| heights.iter().filter(|(_, height)| *height >= least).map(|(member, _)| *member).collect();
            if committee.is_quorum(reaching(0)) {
                let vouched =
                    heights.iter().map(|(_, height)| *height).filter(|one| committee.blocks_quorum(reaching(*one)));
                return match vouched.max() {
                    None | Some(0) => Ok(None),
                    Some(sequence) => client.checkpoint(sequence).await,
                };
            }
        }
        Err(no_quorum(&committee, heights.iter().map(|(member, _)| *member).collect()))
    }

    /// The entries of a verified checkpoint. `None` if they have been pruned.
    pub async fn contents(&self, checkpoint: &Checkpoint) -> Result<Option<Vec<Entry>>, Error> {
        let check = |answer| async {
            let Answer::Contents(entries) = answer else { return None };
            checkpoint.lists(&entries).then_some(entries)
        };
        known(self.for_one_call().first_valid(Query::Contents { sequence: checkpoint.sequence }, check).await)
    }

    async fn committee_of(&self, epoch: Epoch) -> Option<Committee> {
        if epoch > self.committee().epoch() {
            self.refresh().await.ok()?;
        }
        self.committees().of(epoch)
    }

    async fn check_inclusion(&self, inclusion: &Inclusion, fact: &Fact) -> Option<()> {
        inclusion.verify(fact, &self.committee_of(inclusion.checkpoint.checkpoint.epoch).await?, &self.verifier).ok()
    }

    /// Repeats until there is something, or the deadline comes.
    async fn poll<T, F: Future<Output = Result<Option<T>, Error>>>(&self, look: impl Fn() -> F) -> Result<T, Error> {
        let (deadline, mut is_first) = (self.next_deadline(), true);
        loop {
            match look().await {
                Ok(Some(found)) => return Ok(found),
                // A look that the deadline cut short says nothing about the validators.
                Err(error) if is_first || Instant::now() + POLL_INTERVAL < deadline => return Err(error),
                _ if Instant::now() + POLL_INTERVAL >= deadline => return Err(out_of_time()),
                _ => sleep(POLL_INTERVAL).await,
            }
            is_first = false;
        }
    }

    /// The first answer that `check` accepts; `Unknown` if a quorum has none, and the rest are slow or have none too.
    async fn first_valid<T, F>(&self, query: Query, check: impl Fn(Answer) -> F) -> Result<T, Error>
    where
        F: Future<Output = Option<T>>,
    {
        loop {
            let committee = self.committee();
            let result = self.ask_in_turn(&committee, &query, &check).await;
            // Those who have none may have left the committee.
            if matches!(result, Err(Error::Unknown)) {
                self.refresh().await?;
            }
            if result.is_ok() || self.committee().roster() == committee.roster() {
                return result;
            }
        }
    }

    async fn ask_in_turn<T, F>(
        &self,
        committee: &Committee,
        query: &Query,
        check: &impl Fn(Answer) -> F,
    ) -> Result<T, Error>
    where
        F: Future<Output = Option<T>>,
    {
        let mut members: Vec<_> = Validator::all(committee).collect();
        members.rotate_left(rand::random_range(0..committee.size()));
        let ask = |member: Validator| async move {
            let found = match self.query(member.key, query.clone()).await {
                Ok(answer) => {
                    let can_be_judged = epoch_of_proof(&answer).is_some_and(|epoch| epoch <= committee.epoch());
                    let found = check(answer).await;
                    if found.is_none() && can_be_judged {
                        let what = "gave history that no certified checkpoint bears out".into();
                        self.liars.add(Lie { validator: member.clone(), what });
                    }
                    Some(found)
                }
                Err(Error::Declined(Refusal::Busy { .. })) => None,
                Err(Error::Declined(_) | Error::BadAnswer) => Some(None),
                Err(_) => None,
            };
            (member.index, found)
        };
        let (mut asked, mut heard) = (FuturesUnordered::new(), Signers::default());
        loop {
            asked.extend(members.pop().map(ask));
            let may_stop = members.is_empty() && committee.is_quorum(heard);
            tokio::select! {
                answer = asked.next() => match answer {
                    Some((_, Some(Some(found)))) => return Ok(found),
                    Some((member, Some(None))) => heard = heard.union(Signers::only(member)),
                    Some((_, None)) => {}
                    None if may_stop => return Err(Error::Unknown),
                    None => return Err(no_quorum(committee, heard)),
                },
                () = sleep(HEDGE_AFTER + 2 * self.config.longest_delay()), if may_stop || !members.is_empty() => if may_stop {
                    return Err(Error::Unknown);
                },
            }
        }
    }
}

/// The newest epoch whose committee is said to have signed the answer. `None` if it claims no proof.
fn epoch_of_proof(answer: &Answer) -> Option<Epoch> {
    match answer {
        Answer::Record(record) => record.inclusion.as_ref().map(|inclusion| inclusion.checkpoint.checkpoint.epoch),
        Answer::Event(inclusion) => Some(inclusion.checkpoint.checkpoint.epoch),
        Answer::Checkpoints(page) => page.iter().map(|certified| certified.checkpoint.epoch).max(),
        _ => None,
    }
}

pub(super) fn no_quorum(committee: &Committee, heard: Signers) -> Error {
    let unreachable = Validator::all(committee).filter(|member| !heard.contains(member.index)).collect();
    Error::NoQuorum { unreachable, not_signing: Vec::new() }
}
