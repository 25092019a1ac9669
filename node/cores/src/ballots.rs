use crate::{RelayedVote, Ticket, outbox::Outbox};
use cuttlefish_crypto::{Committee, Signer};
use cuttlefish_protocol::{
    Effects, Quorum, Receipt, Refusal, Statement, UnlockVote, Vote,
    wire::{Proof, Response},
};

/// An answer that needs a signature.
#[derive(Clone)]
pub(crate) enum Ballot {
    Vote(RelayedVote),
    /// `votes` are those of the certificate, for a client that has not seen it.
    Effects {
        effects: Effects,
        ordered: bool,
        votes: Option<Quorum>,
    },
    Receipt {
        receipt: Receipt,
        effects: Vec<Effects>,
    },
}

impl Ballot {
    fn statement(&self) -> Statement {
        match self {
            Self::Vote(vote) => vote.statement(),
            Self::Effects { effects, .. } => Statement::Effects(effects.digest()),
            Self::Receipt { receipt, .. } => Statement::Receipt(receipt.digest()),
        }
    }

    fn into_response(self, committee: &Committee, vote: Vote) -> Response {
        let epoch = committee.epoch();
        match self {
            Self::Vote(RelayedVote::Transaction(_)) => Response::Vote { epoch, vote },
            Self::Vote(RelayedVote::Unlock { admitted, .. }) => Response::UnlockVote(UnlockVote { admitted, vote }),
            Self::Effects { effects, ordered, votes: None } => {
                Response::Effects { effects, proof: Proof::Vote { epoch, vote }, ordered }
            }
            Self::Effects { effects, ordered, votes: Some(votes) } => {
                Response::Certified { effects, proof: Proof::Vote { epoch, vote }, ordered, votes }
            }
            Self::Receipt { receipt, effects } => {
                Response::Receipt { receipt, proof: Proof::Vote { epoch, vote }, effects }
            }
        }
    }
}

/// The answers of one step, each kept with the committee of the epoch in which it was decided.
#[derive(Default)]
pub(crate) struct Ballots(Vec<(Committee, Vec<(Ticket, Ballot)>)>);

impl Ballots {
    pub fn cast(&mut self, committee: &Committee, ticket: Ticket, ballot: Ballot) {
        match self.0.last_mut() {
            Some((last, ballots)) if last.epoch() == committee.epoch() => ballots.push((ticket, ballot)),
            _ => self.0.push((committee.clone(), vec![(ticket, ballot)])),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// One signature for all. Only once the state behind them is on disk.
    pub fn sign(&mut self, signer: &Signer, outbox: &mut Outbox) {
        for (committee, ballots) in self.0.drain(..) {
            let statements: Vec<_> = ballots.iter().map(|(_, ballot)| ballot.statement()).collect();
            let mut votes = Vote::sign_all(&statements, &committee, signer).into_iter().flatten();
            for (ticket, ballot) in ballots {
                match votes.next() {
                    Some(vote) => outbox.reply(ticket, ballot.into_response(&committee, vote)),
                    None => outbox.reply(ticket, Refusal::NotSigning { current: committee.epoch() }),
                }
            }
        }
    }
}
