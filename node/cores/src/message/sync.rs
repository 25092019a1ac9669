use cuttlefish_crypto::PublicKey;
use cuttlefish_protocol::wire::{RequestId, Response};

#[derive(Debug)]
pub enum Input {
    Answer {
        from: PublicKey,
        id: RequestId,
        response: Box<Response>,
    },
    Link {
        peer: PublicKey,
        up: bool,
    },
    /// The executor is in another epoch or stage.
    Advanced,
    /// The executor has finished with the oldest run of checkpoints that it was given.
    Followed,
    /// The executor has finished with the snapshot.
    Installed,
    /// A checkpoint of ours is getting no quorum.
    Stalled,
}
