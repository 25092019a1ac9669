//! Reads from a validator that speaks only wire format 1, which has no [`Request::Read`].
//!
//! It is asked for its status, and only then for the read. An epoch is never entered twice, so a validator that was in
//! the client's epoch after the read began still has all that it had then.

use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{
    Refusal,
    wire::{Answer, Phase, Query, Read, Request, Response},
};

/// How a read is put to one member.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Form {
    #[default]
    WithEpoch,
    Status,
    WithoutEpoch,
}

impl Form {
    pub fn request(self, epoch: Epoch, read: Read) -> Request {
        match self {
            Self::WithEpoch => Request::Read { epoch, read },
            Self::Status => Request::Query(Query::Status),
            Self::WithoutEpoch => read.without_epoch(),
        }
    }

    /// Gives the member's response to the read, or `None` if it must now be asked in the next form.
    pub fn take(&mut self, response: Response, epoch: Epoch) -> Option<Response> {
        match (*self, response) {
            (Self::WithEpoch, Response::Refused(Refusal::Unsupported { .. })) => *self = Self::Status,
            (Self::Status, Response::Answer(Answer::Status(status))) => {
                let current = status.epoch;
                if current != epoch {
                    return Some(Refusal::WrongEpoch { current }.into());
                }
                if status.phase == Phase::Following {
                    return Some(Refusal::NotSigning { current }.into());
                }
                *self = Self::WithoutEpoch;
            }
            (Self::Status, busy @ Response::Refused(Refusal::Busy { .. })) => return Some(busy),
            (Self::Status, _) => return Some(Refusal::Pending.into()),
            // The answer to a repeat of the status query.
            (Self::WithoutEpoch, Response::Answer(Answer::Status(_))) => {}
            (_, response) => return Some(response),
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use cuttlefish_protocol::wire::ValidatorStatus;

    #[test]
    fn a_repeated_status_is_not_taken_for_the_answer_to_the_read() {
        let (epoch, phase) = (Epoch(0), Phase::Open);
        let status = ValidatorStatus {
            epoch,
            phase,
            round: 0,
            built: 0,
            certified: 0,
            earliest: 1,
            transactions: 0,
            unsettled: 0,
        };
        let (status, answer) = (Response::Answer(Answer::Status(status)), Response::from(Refusal::Unknown));
        let mut form = Form::default();

        let responses = [Refusal::Unsupported { wire: 1 }.into(), status.clone(), status, answer.clone()];

        assert_eq!(responses.map(|response| form.take(response, epoch)), [None, None, None, Some(answer)]);
    }
}
