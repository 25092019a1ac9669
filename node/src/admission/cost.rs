//! What a request is charged, and where it queues. Work is priced in bytes, so that one budget bounds both.

use cuttlefish_cores::MAX_RELAYED_LIST_BYTES;
use cuttlefish_crypto::encoding::encoded_len;
use cuttlefish_protocol::{
    Refusal, SignedUnlock, Transaction, Witness,
    limits::MAX_SIGNATURES,
    wire::{ACTIVITY_EPOCHS, Answer, Query, Request, Response},
};

/// What a request occupies beyond its encoding.
const OVERHEAD: usize = 1024;
/// One Ed25519 check.
const SIGNATURE: usize = 1024;
const BLS_SIGNATURE: usize = 40 * SIGNATURE;
/// One vote, sent to one peer and counted there.
const RELAYED_VOTE: usize = 64;
/// One seek in the store, which reads a block however little it finds.
const SEEK: usize = 512;
/// A listing may pass over 4,096 spent objects in the overlay, which no read of the store shows.
const OVERLAY_SCAN: usize = 16 << 10;

/// Lanes share nothing, and are served in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Lane {
    /// Validators' reads, and the operator's orders.
    Peers,
    /// Certificates and unlocks, which finish what transactions began.
    Certificates,
    Lookups,
    /// Reads whose answers can be megabytes.
    Pages,
    Transactions,
}

impl Lane {
    pub fn of(request: &Request, privileged: bool) -> Self {
        match request {
            Request::Transaction(_) | Request::RelayedTransaction(_) => Self::Transactions,
            Request::Certificate(_)
            | Request::Unlock(_)
            | Request::RelayedUnlock(_)
            | Request::UnlockCertificate(_) => Self::Certificates,
            _ if privileged => Self::Peers,
            Request::Query(
                Query::Owned { .. }
                | Query::Activity { .. }
                | Query::Checkpoints { .. }
                | Query::Contents { .. }
                | Query::Run { .. }
                | Query::Ancestors { .. }
                | Query::EpochEnds { .. }
                | Query::Chunk { .. },
            ) => Self::Pages,
            Request::Read { read, .. } => Self::of(&read.without_epoch(), privileged),
            Request::Query(_) | Request::Outcome(_) | Request::Receipt(_) | Request::Operator(_) => Self::Lookups,
        }
    }

    /// Whether its requests go to the lock manager, and are answered with signatures.
    pub fn is_signed(self) -> bool {
        matches!(self, Self::Certificates | Self::Transactions)
    }
}

/// `frame_bytes` is the size of the frame that it came in.
pub(crate) fn of_request(request: &Request, frame_bytes: usize) -> usize {
    let checks = match request {
        Request::Transaction(signed) | Request::RelayedTransaction(signed) => of_witnesses([&signed.witness]),
        Request::Unlock(signed) | Request::RelayedUnlock(signed) => {
            let SignedUnlock { witness, replacement_witness, attached, .. } = &**signed;
            of_witnesses(attached.iter().map(|signed| &signed.witness).chain([witness, replacement_witness]))
        }
        // Votes share their signatures, so nearly all of these checks are remembered.
        Request::Certificate(_) => SIGNATURE,
        Request::UnlockCertificate(unlock) => (unlock.votes.len() + unlock.carried.len()) * SIGNATURE,
        // The entries that it reads are charged with the answer.
        Request::Query(Query::Activity { .. }) => ACTIVITY_EPOCHS * SEEK,
        // Five lookups for each name, most of which a filter answers.
        Request::Query(Query::Names(names)) => names.len() * SEEK,
        _ => 0,
    };
    // More checks than the limit are refused before any is made.
    OVERHEAD + encoded_len(request).min(frame_bytes) + (checks + of_decoding(request)).min(MAX_SIGNATURES * SIGNATURE)
}

/// What it costs to send a request's vote to this many peers.
pub(crate) fn of_relaying(request: &Request, peers: usize) -> usize {
    match request {
        Request::RelayedTransaction(_) => peers * RELAYED_VOTE,
        Request::RelayedUnlock(_) => peers * (RELAYED_VOTE + MAX_RELAYED_LIST_BYTES),
        _ => 0,
    }
}

/// What its transactions take in memory beyond their bytes.
fn of_decoding(request: &Request) -> usize {
    match request {
        Request::Transaction(signed) | Request::RelayedTransaction(signed) => signed.transaction.footprint(),
        Request::Certificate(certificate) => certificate.transaction.footprint(),
        Request::Unlock(signed) | Request::RelayedUnlock(signed) => {
            let attached = signed.attached.iter().map(|attached| &attached.transaction);
            attached.chain(&signed.request.replacement).map(Transaction::footprint).sum()
        }
        Request::UnlockCertificate(unlock) => {
            let carried = unlock.carried.iter().map(|certificate| &certificate.transaction);
            carried.chain(&unlock.request.replacement).map(Transaction::footprint).sum()
        }
        _ => 0,
    }
}

fn of_witnesses<'a>(witnesses: impl IntoIterator<Item = &'a Witness>) -> usize {
    let of_one = |witness: &Witness| {
        witness.signatures.len() * SIGNATURE + witness.proofs.len() * BLS_SIGNATURE + witness.footprint()
    };
    witnesses.into_iter().map(of_one).sum()
}

/// What a request turns out to have cost beyond its charge.
pub(crate) fn of_response(response: &Response) -> usize {
    match response {
        // A forged vote is never a remembered check.
        Response::Refused(Refusal::Invalid(_)) => BLS_SIGNATURE,
        Response::Vote { .. } | Response::Done => 0,
        Response::Answer(Answer::Owned { .. }) => OVERLAY_SCAN + encoded_len(response),
        // A small request can bring large effects, certificates or a rival.
        _ => encoded_len(response),
    }
}
