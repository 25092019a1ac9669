//! Ordering what an honest validator never would.

use super::{Behaviour, Traitor};
use crate::dice::Dice;
use bytes::Bytes;
use cuttlefish_consensus::Urgency;
use cuttlefish_cores::{Item, Message, Output, sequencer};
use cuttlefish_crypto::{Committee, encoding::encoded_len};
use cuttlefish_protocol::{Certificate, Quorum, Statement, Transaction, UnlockCertificate, wire::Request};
use std::sync::Arc;

impl Traitor {
    /// Gives consensus a hostile client's certificate, unchecked and out of turn.
    pub fn order(&self, request: &Request) -> Vec<Output> {
        let item = match request {
            _ if self.has(Behaviour::Silent) => return Vec::new(),
            Request::Certificate(certificate) => bundle(certificate.clone()),
            Request::UnlockCertificate(unlock) => Item::Unlock(Arc::new(unlock.clone())),
            _ => return Vec::new(),
        };
        vec![self.submit(item.encode())]
    }

    pub(super) fn junk(&self, committee: &Committee, dice: &mut Dice) -> Option<Bytes> {
        let item = match dice.range(0..7) {
            0 => return Some((0..dice.range(1..40)).map(|_| dice.range(0..=u8::MAX)).collect()),
            1 => {
                let whole = bundle(dice.pick(&self.certificates)?.clone()).encode();
                return Some(whole.slice(..dice.range(1..whole.len())));
            }
            2 => bundle(self.certify_alone(dice.pick(&self.transactions)?, committee)?),
            3 => {
                let (real, transaction) = (dice.pick(&self.certificates)?, dice.pick(&self.transactions)?.clone());
                bundle(Certificate { transaction, epoch: committee.epoch(), ..real.clone() })
            }
            4 => bundle(dice.pick(&self.certificates)?.clone()),
            5 => Item::Unlock(Arc::new(UnlockCertificate { carried: Vec::new(), ..dice.pick(&self.unlocks)?.clone() })),
            _ => Item::EndOfEpoch,
        };
        Some(item.encode())
    }

    /// Small ones are the cheapest to send.
    pub(super) fn copies(&self, dice: &mut Dice) -> Option<Bytes> {
        let small = self.certificates.iter().filter(|it| it.epoch == self.epoch && encoded_len(it) < 4096);
        let chosen = Arc::new(small.max_by_key(|certificate| certificate.transaction.inputs.len())?.clone());
        Some(Item::Certificates(vec![chosen; dice.one_of([2, 16, 256])]).encode())
    }

    /// Its own vote, as many times as the committee has members.
    pub(super) fn certify_alone(&self, transaction: &Transaction, committee: &Committee) -> Option<Certificate> {
        let vote = self.byzantine.vote(Statement::Transaction(transaction.digest()), committee)?;
        let votes = Quorum::new(vec![vote; committee.size()], committee);
        Some(Certificate { epoch: committee.epoch(), transaction: transaction.clone(), votes })
    }

    pub(super) fn submit(&self, item: Bytes) -> Output {
        Output::Send(Message::Sequencer(sequencer::Input::Submit {
            epoch: self.epoch,
            item,
            urgency: Urgency::Urgent,
            is_repeat: false,
        }))
    }
}

pub(super) fn bundle(certificate: Certificate) -> Item {
    Item::Certificates(vec![Arc::new(certificate)])
}
