//! Asks every validator about something that has no proof, so that the answers can be compared.

use super::{Client, history::no_quorum};
use crate::{Error, Validator};
use cuttlefish_crypto::{Committee, PublicKey, Signers, ValidatorIndex};
use cuttlefish_protocol::Refusal;
use futures_util::{StreamExt, stream::FuturesUnordered};
use std::time::Duration;
use tokio::time::{Instant, timeout_at};

/// For the rest, when a quorum has answered and that is not enough. They get as long again as the quorum took, too.
const GRACE: Duration = Duration::from_millis(500);

pub(super) struct Answers<T> {
    pub committee: Committee,
    pub given: Vec<(ValidatorIndex, T)>,
}

impl<T> Answers<T> {
    pub fn are_a_quorum(&self) -> bool {
        self.committee.is_quorum(self.members(|_| true))
    }

    /// Whether an honest validator is sure to be among those whose answer is such.
    pub fn vouch(&self, such: impl Fn(&T) -> bool) -> bool {
        self.committee.blocks_quorum(self.members(such))
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.given.iter().map(|(_, answer)| answer)
    }

    fn members(&self, such: impl Fn(&T) -> bool) -> Signers {
        self.given.iter().filter(|(_, answer)| such(answer)).map(|(member, _)| *member).collect()
    }
}

impl Client {
    /// Answers of the current committee that `suffice`, or else those of at least a quorum.
    pub(super) async fn canvass<T, F: Future<Output = Result<T, Error>>>(
        &self,
        ask: impl Fn(PublicKey) -> F,
        suffice: impl Fn(&Answers<T>) -> bool,
    ) -> Result<Answers<T>, Error> {
        loop {
            let asked = self.committee();
            let (current, answers) = tokio::join!(self.refresh(), collect(asked.clone(), &ask, &suffice));
            if current?.roster() == asked.roster() {
                return answers;
            }
        }
    }
}

async fn collect<T, F: Future<Output = Result<T, Error>>>(
    committee: Committee,
    ask: &impl Fn(PublicKey) -> F,
    suffice: &impl Fn(&Answers<T>) -> bool,
) -> Result<Answers<T>, Error> {
    let ask = |member: Validator| async move { (member.index, ask(member.key).await) };
    let mut awaited: FuturesUnordered<_> = Validator::all(&committee).map(ask).collect();
    let mut answers = Answers { committee, given: Vec::new() };
    let (started, mut last_call, mut unsupported) = (Instant::now(), None, None);
    loop {
        let next = match last_call {
            Some(deadline) => timeout_at(deadline, awaited.next()).await.unwrap_or(None),
            None => awaited.next().await,
        };
        match next {
            Some((member, Ok(answer))) => answers.given.push((member, answer)),
            Some((_, Err(Error::Declined(refusal @ Refusal::Unsupported { .. })))) => unsupported = Some(refusal),
            Some((_, Err(_))) => {}
            None if answers.are_a_quorum() => return Ok(answers),
            None => {
                let too_few = || no_quorum(&answers.committee, answers.members(|_| true));
                return Err(unsupported.map_or_else(too_few, Error::Refused));
            }
        }
        if suffice(&answers) {
            return Ok(answers);
        }
        if last_call.is_none() && answers.are_a_quorum() {
            last_call = Some(Instant::now() + GRACE + started.elapsed());
        }
    }
}
