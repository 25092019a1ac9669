use cuttlefish_protocol::CheckpointDigest;
use std::fmt;

/// The last checkpoint that a reader has seen. The digest tells it from one of another history with the same sequence.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Bookmark {
    pub sequence: u64,
    pub digest: Option<CheckpointDigest>,
}

impl Bookmark {
    /// `SEQUENCE` or `SEQUENCE-DIGEST`.
    pub fn parse(id: &str) -> Option<Self> {
        Some(match id.split_once('-') {
            Some((sequence, digest)) => Self { sequence: sequence.parse().ok()?, digest: Some(digest.parse().ok()?) },
            None => Self { sequence: id.parse().ok()?, digest: None },
        })
    }

    pub fn contradicts(&self, digest: CheckpointDigest) -> bool {
        self.digest.is_some_and(|ours| ours != digest)
    }
}

impl fmt::Display for Bookmark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.digest {
            Some(digest) => write!(f, "{}-{digest}", self.sequence),
            None => self.sequence.fmt(f),
        }
    }
}
