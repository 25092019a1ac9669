//! Why a frame was not sent, and why a connection ended.

use quinn::ConnectionError;

use crate::PeerKey;

/// Close reasons are cut to this many bytes, so that one fits in any packet.
pub(crate) const MAX_REASON_BYTES: usize = 512;

/// Why a frame was not queued.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SendError {
    /// There is no room now; there may be later.
    #[error("the send queue is full")]
    Full,
    /// The connection or link has ended for good.
    #[error("the connection is closed")]
    Closed,
    /// The frame exceeds [`Options::max_frame_bytes`](crate::Options::max_frame_bytes).
    #[error("a frame of {size} bytes is over the limit of {limit}")]
    TooLarge { size: usize, limit: usize },
}

/// Why a connection ended or could not be made. The text is safe to print, and reads well after the peer's name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Closed {
    #[error("speaks wire format {theirs}; this build speaks {ours}")]
    WrongVersion { theirs: u32, ours: u32 },
    #[error("is on chain {}, not on chain {}", short(theirs), short(ours))]
    WrongChain { theirs: [u8; 32], ours: [u8; 32] },
    #[error("presented key {}, not the expected key {}", short(presented), short(expected))]
    WrongKey { presented: PeerKey, expected: PeerKey },
    #[error("sent a frame of {size} bytes, over the limit of {limit}")]
    FrameTooLarge { size: usize, limit: usize },
    #[error("stalled in the middle of a frame")]
    Stalled,
    #[error("does not read what it is sent")]
    NotReading,
    #[error("cannot resolve {address:?}: {cause}")]
    Unresolved { address: String, cause: String },
    /// Nothing answers: the peer is down, paused or unreachable.
    #[error("does not answer")]
    TimedOut,
    /// The peer no longer knows the connection.
    #[error("restarted or dropped the connection")]
    Reset,
    /// The peer closed the connection and gave this reason, here with control characters escaped.
    #[error("closed the connection: {0}")]
    ByPeer(String),
    /// This side closed the connection and gave this reason.
    #[error("closed locally: {0}")]
    Locally(String),
    /// Any other failure of the socket, QUIC, TLS or the framing.
    #[error("connection failed: {0}")]
    Transport(String),
}

impl Closed {
    pub(crate) fn by_peer(reason: &[u8]) -> Self {
        Self::ByPeer(escape(&String::from_utf8_lossy(reason)))
    }

    pub(crate) fn transport(cause: impl ToString) -> Self {
        Self::Transport(escape(&cause.to_string()))
    }

    /// Explains a failed read or write, preferring what ended the whole connection.
    pub(crate) fn of_stream(connection: &quinn::Connection, cause: impl ToString) -> Self {
        connection.close_reason().map_or_else(|| Self::transport(cause), Self::of_connection)
    }

    pub(crate) fn of_connection(error: ConnectionError) -> Self {
        match error {
            ConnectionError::ApplicationClosed(close) => Self::by_peer(&close.reason),
            ConnectionError::TimedOut => Self::TimedOut,
            ConnectionError::Reset => Self::Reset,
            ConnectionError::LocallyClosed => Self::shutting_down(),
            other => Self::transport(other),
        }
    }

    pub(crate) fn shutting_down() -> Self {
        Self::Locally(SHUTTING_DOWN.into())
    }

    /// Closes the connection, if it is still open, and tells the peer this cause.
    pub(crate) fn announce(&self, connection: &quinn::Connection) {
        let reason = match self {
            Self::Locally(reason) => reason.clone(),
            Self::ByPeer(_) => "goodbye".into(),
            fault => format!("its peer {fault}"),
        };
        if connection.close_reason().is_none() {
            connection.close(0u32.into(), clip(&reason).as_bytes());
        }
    }
}

pub(crate) const SHUTTING_DOWN: &str = "shutting down";

pub(crate) fn clip(reason: &str) -> &str {
    &reason[..reason.floor_char_boundary(MAX_REASON_BYTES)]
}

/// Escapes whatever a terminal would not show as itself, including marks that reorder text.
fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for character in clip(text).chars() {
        match character {
            '"' | '\'' => escaped.push(character),
            _ => escaped.extend(character.escape_debug()),
        }
    }
    escaped
}

pub(crate) fn short(id: &[u8; 32]) -> String {
    id[..8].iter().map(|byte| format!("{byte:02x}")).collect()
}
