//! Counts signed effects or receipts until one is final.

use super::context::Context;
use crate::{Finality, Path};
use cuttlefish_crypto::{Signers, ValidatorIndex};
use cuttlefish_protocol::{Effects, Fact, Quorum, Receipt, Statement, Vote, wire::Proof};

pub(super) trait Outcome: PartialEq {
    fn statement(&self) -> Statement;
    fn fact(&self) -> Fact;
}

impl Outcome for Effects {
    fn statement(&self) -> Statement {
        Statement::Effects(self.digest())
    }

    fn fact(&self) -> Fact {
        Fact::Effects(self.digest())
    }
}

impl Outcome for Receipt {
    fn statement(&self) -> Statement {
        Statement::Receipt(self.digest())
    }

    fn fact(&self) -> Fact {
        Fact::Receipt(self.digest())
    }
}

/// The votes of the current epoch, one from each member.
pub(super) struct Tally<T> {
    candidates: Vec<Candidate<T>>,
    voters: Signers,
}

struct Candidate<T> {
    outcome: T,
    statement: Statement,
    votes: Vec<Vote>,
    voters: Signers,
    /// A validator that is slow to get a certificate sees it settle first, so one fast execution tells the path.
    ordered: bool,
}

impl<T> Default for Tally<T> {
    fn default() -> Self {
        Self { candidates: Vec::new(), voters: Signers::default() }
    }
}

impl<T: Outcome> Tally<T> {
    pub fn voters(&self) -> Signers {
        self.voters
    }

    /// Gives the outcome once it is final. A member whose proof does not hold, or not yet, is asked again.
    pub fn add(
        &mut self,
        member: ValidatorIndex,
        outcome: T,
        proof: Proof,
        ordered: bool,
        cx: &mut Context,
    ) -> Option<(T, Finality, Path)> {
        let path = |ordered| if ordered { Path::Consensus } else { Path::Fast };
        let epoch = match proof {
            Proof::Vote { epoch, vote } if epoch == cx.epoch() => {
                let position = self.count(member, outcome, vote, cx)?;
                self.candidates[position].ordered &= ordered;
                if !cx.committee().is_quorum(self.candidates[position].voters) {
                    return None;
                }
                let Candidate { outcome, votes, ordered, .. } = self.candidates.swap_remove(position);
                let proof = Finality::Quorum { epoch, votes: Quorum::new(votes, cx.committee()) };
                return Some((outcome, proof, path(ordered)));
            }
            Proof::Vote { epoch, .. } => epoch,
            Proof::Checkpoint(inclusion) => {
                let epoch = inclusion.checkpoint.checkpoint.epoch;
                let committee = cx.world.committees.of(epoch);
                if committee
                    .is_some_and(|signers| inclusion.verify(&outcome.fact(), &signers, &cx.world.verifier).is_ok())
                {
                    return Some((outcome, Finality::Checkpoint(inclusion), path(ordered)));
                }
                epoch
            }
        };
        cx.note_epoch(member, epoch);
        cx.retry(member);
        None
    }

    /// Gives the position of the candidate that gained a vote.
    fn count(&mut self, member: ValidatorIndex, outcome: T, vote: Vote, cx: &mut Context) -> Option<usize> {
        if self.voters.contains(member) {
            return None;
        }
        let known = self.candidates.iter().position(|candidate| candidate.outcome == outcome);
        let statement = known.map_or_else(|| outcome.statement(), |known| self.candidates[known].statement.clone());
        if vote.verify(&statement, member, cx.committee(), &cx.world.verifier).is_err() {
            cx.accuse(Signers::only(member), "answered with a signature that does not hold");
            cx.retry(member);
            return None;
        }
        let position = known.unwrap_or_else(|| {
            let nobody = Signers::default();
            self.candidates.push(Candidate { outcome, statement, votes: Vec::new(), voters: nobody, ordered: true });
            self.candidates.len() - 1
        });
        self.candidates[position].votes.push(vote);
        self.candidates[position].voters.insert(member);
        self.voters.insert(member);
        Some(position)
    }
}
