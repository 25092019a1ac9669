//! What validators send each other. Nothing here is trusted until [`Consensus`](crate::Consensus) has checked it.

use crate::Parameters;
use bytes::Bytes;
use cuttlefish_crypto::{
    Committee, CommitteeSignature, Digest, Payload, Signer, Signers, Timestamp, ValidatorIndex, encoding::at_most,
};
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// What an item costs beyond its bytes, so that limits in bytes also hold for empty items.
pub(crate) const ITEM_OVERHEAD: usize = 32;
pub(crate) const MAX_BATCH_ITEMS: usize = 8192;
pub(crate) const MAX_HEADER_BATCHES: usize = 64;
pub(crate) const MAX_WEAK_LINKS: usize = 128;
/// For each list in a request or its reply.
pub(crate) const MAX_FETCH: usize = 128;
pub(crate) const MAX_PAGE_SLOTS: usize = 512;
pub(crate) const MAX_PAGE_BATCHES: usize = 2048;
/// The link speed assumed when judging whether a large batch is late.
const BYTES_PER_MILLISECOND: usize = 16 << 10;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Message {
    /// From its author, or in reply to [`Message::Fetch`].
    Batch(Batch),
    /// From its author, with the author's own vote.
    Proposal {
        header: Header,
        signature: CommitteeSignature,
    },
    Vote(Vote),
    Certificate(Certificate),
    Status(Status),
    Fetch {
        #[serde(deserialize_with = "at_most::<_, _, MAX_FETCH>")]
        vertices: Vec<Slot>,
        #[serde(deserialize_with = "at_most::<_, _, MAX_FETCH>")]
        batches: Vec<(Slot, Digest)>,
    },
    /// Asks for the vertices from round `from` on, except those of `held[i]` in round `from + i`.
    FetchHistory {
        from: u64,
        #[serde(deserialize_with = "at_most::<_, _, MAX_FETCH>")]
        held: Vec<Signers>,
    },
    /// Fetched vertices in ascending order, with those of their batches that fit.
    Vertices {
        #[serde(deserialize_with = "at_most::<_, _, MAX_FETCH>")]
        certificates: Vec<Certificate>,
        /// Each is an encoded [`Batch`], decoded only if a valid certificate names it.
        #[serde(deserialize_with = "at_most::<_, _, MAX_FETCH>")]
        batches: Vec<Bytes>,
    },
    /// Asks for the vertices in these slots, which ascend. It is answered even if none of them exists.
    FetchPage {
        request: u64,
        #[serde(deserialize_with = "at_most::<_, _, MAX_PAGE_SLOTS>")]
        slots: Vec<Slot>,
    },
    Page(Page),
}

impl Message {
    /// Release 0.1.0 cannot decode these.
    pub fn is_about_pages(&self) -> bool {
        matches!(self, Self::FetchPage { .. } | Self::Page(_))
    }
}

/// Every vertex that the sender has in the first `covered` slots of a request.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Page {
    pub request: u64,
    pub covered: u32,
    #[serde(deserialize_with = "at_most::<_, _, MAX_PAGE_SLOTS>")]
    pub certificates: Vec<Certificate>,
    /// As in [`Message::Vertices`]. A vertex that would fill a page by itself comes without its batches.
    #[serde(deserialize_with = "at_most::<_, _, MAX_PAGE_BATCHES>")]
    pub batches: Vec<Bytes>,
}

/// A place in the DAG. Rounds count from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Slot {
    pub round: u64,
    pub author: ValidatorIndex,
}

impl Slot {
    pub(crate) fn first_of(round: u64) -> Self {
        Self { round, author: ValidatorIndex(0) }
    }

    pub(crate) fn all_of(round: u64) -> std::ops::RangeInclusive<Self> {
        Self::first_of(round)..=Self { round, author: ValidatorIndex(u8::MAX) }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Batch {
    pub author: ValidatorIndex,
    /// Tells apart the author's live batches that hold the same items.
    pub sequence: u64,
    pub urgent: bool,
    #[serde(deserialize_with = "at_most::<_, _, MAX_BATCH_ITEMS>")]
    pub items: Vec<Bytes>,
}

impl Batch {
    pub fn reference(&self) -> BatchRef {
        self.reference_with(Digest::of(BATCH_TAG, self))
    }

    pub(crate) fn digest_of_encoded(encoded: &[u8]) -> Digest {
        Digest::of_bytes(BATCH_TAG, encoded)
    }

    pub(crate) fn reference_with(&self, digest: Digest) -> BatchRef {
        let bytes: usize = self.items.iter().map(|item| item.len() + ITEM_OVERHEAD).sum();
        BatchRef { digest, bytes: u32::try_from(bytes).unwrap_or(u32::MAX), urgent: self.urgent }
    }
}

const BATCH_TAG: &str = "consensus-batch";

/// How a header names a batch. A batch matches only if all three fields do, and it has the header's author.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct BatchRef {
    pub digest: Digest,
    pub bytes: u32,
    pub urgent: bool,
}

impl BatchRef {
    pub(crate) fn size(&self) -> usize {
        self.bytes as usize
    }
}

/// How long these batches may take to cross a link.
pub(crate) fn transfer_time<'a>(batches: impl IntoIterator<Item = &'a BatchRef>) -> Duration {
    let bytes: usize = batches.into_iter().map(BatchRef::size).sum();
    Duration::from_millis((bytes / BYTES_PER_MILLISECOND) as u64)
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Header {
    pub slot: Slot,
    pub timestamp: Timestamp,
    /// A quorum of the previous round's authors; empty in round 1.
    pub parents: Signers,
    /// Older vertices that the parents do not reach. They are ordered, but lend no support to anchors.
    #[serde(deserialize_with = "at_most::<_, _, MAX_WEAK_LINKS>")]
    pub weak_links: Vec<Slot>,
    #[serde(deserialize_with = "at_most::<_, _, MAX_HEADER_BATCHES>")]
    pub batches: Vec<BatchRef>,
}

impl Header {
    pub fn digest(&self) -> Digest {
        Digest::of("consensus-header", self)
    }

    /// `None` if `signer` is not in the committee.
    pub fn vote(&self, committee: &Committee, signer: &Signer) -> Option<Vote> {
        let digest = self.digest();
        Some(Vote { slot: self.slot, digest, signature: signer.sign(committee, &Vote::payload(committee, &digest))? })
    }

    pub(crate) fn links(&self) -> impl Iterator<Item = Slot> {
        let round = self.slot.round.saturating_sub(1);
        self.parents.iter().map(move |author| Slot { round, author }).chain(self.weak_links.iter().copied())
    }

    /// In memory. It is asked for in every step, so it must not cost more for a larger header.
    pub(crate) fn approximate_bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&self.weak_links[..]) + size_of_val(&self.batches[..])
    }

    pub(crate) fn is_urgent(&self) -> bool {
        self.batches.iter().any(|batch| batch.urgent)
    }

    pub(crate) fn is_well_formed(&self, committee: &Committee, parameters: &Parameters) -> bool {
        let round = self.slot.round;
        let parents_fit = match round {
            0 => false,
            1 => self.parents.is_empty(),
            _ => committee.is_quorum(self.parents),
        };
        let is_new = |(position, batch): (usize, &BatchRef)| {
            self.batches[..position].iter().all(|earlier| earlier.digest != batch.digest)
        };
        let oldest_link = parameters.max_link_age.map_or(1, |age| round.saturating_sub(age).max(1));
        parents_fit
            && self.weak_links.len() <= MAX_WEAK_LINKS
            && self.batches.len() <= MAX_HEADER_BATCHES
            && self.links().chain([self.slot]).all(|slot| committee.member(slot.author).is_some())
            && self.weak_links.iter().all(|link| (oldest_link..round - 1).contains(&link.round))
            && self.batches.iter().all(|batch| (1..=parameters.max_batch_bytes()).contains(&batch.size()))
            && self.batches.iter().map(BatchRef::size).sum::<usize>() <= parameters.max_payload_bytes()
            && self.batches.iter().enumerate().all(is_new)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Vote {
    pub slot: Slot,
    /// The header's.
    pub digest: Digest,
    pub signature: CommitteeSignature,
}

impl Vote {
    /// What votes and certificates for the header with this digest sign.
    pub fn payload(committee: &Committee, digest: &Digest) -> Payload {
        Payload::new(committee, "consensus-vote", digest)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Certificate {
    pub header: Header,
    /// A quorum of votes.
    pub signature: CommitteeSignature,
}

impl Certificate {
    pub(crate) fn approximate_bytes(&self) -> usize {
        self.header.approximate_bytes() + 64 * self.signature.signers().len()
    }
}

/// Where the sender claims to stand.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    /// The highest round in which it has vertices, and their authors.
    pub round: u64,
    pub authors: Signers,
    pub commits: u64,
}
