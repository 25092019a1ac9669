//! Moves frames from an outbox to a stream.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use bytes::Bytes;
use quinn::{SendStream, WriteError};

use crate::{
    Permit,
    outbox::{Next, Outbox, Queued},
    reader::{GOODBYE, HEADER_BYTES, MIN_PROGRESS},
    timer::Timer,
};

const BATCH_BYTES: usize = 64 << 10;
/// Smaller frames are copied together; larger ones go to QUIC as they are.
const COPY_BELOW: usize = 16 << 10;

pub(crate) struct Writer<'a> {
    outbox: &'a Outbox,
    timer: Option<&'a Timer>,
    written: AtomicU64,
}

impl<'a> Writer<'a> {
    pub(crate) fn new(outbox: &'a Outbox, timer: Option<&'a Timer>) -> Self {
        Self { outbox, timer, written: AtomicU64::new(0) }
    }

    /// Writes until the outbox is closed and the peer has everything, then returns the reason for closing.
    pub(crate) async fn run(&self, stream: &mut SendStream) -> Result<String, WriteError> {
        loop {
            match self.outbox.next(BATCH_BYTES).await {
                Next::Write(batch) => self.write(stream, &mut encode(batch)).await?,
                Next::SleepUntil(due) => {
                    self.timer.expect("an endpoint with a delay has a timer").sleep_until(due).await
                }
                Next::Close(reason) => {
                    // The peer answers this frame by closing, which is quicker than its delayed acknowledgement.
                    let header = (GOODBYE | reason.len() as u32).to_be_bytes();
                    stream.write_all(&[&header, reason.as_bytes()].concat()).await?;
                    stream.finish()?;
                    let _ = stream.stopped().await;
                    return Ok(reason);
                }
            }
        }
    }

    async fn write(&self, stream: &mut SendStream, mut chunks: &mut [Bytes]) -> Result<(), WriteError> {
        while !chunks.is_empty() {
            let written = stream.write_chunks(chunks).await?;
            self.written.fetch_add(written.bytes as u64, Relaxed);
            chunks = &mut chunks[written.chunks..];
        }
        Ok(())
    }

    /// Returns after a whole `period` in which the peer took neither its backlog nor a fair part of it.
    pub(crate) async fn stalled(&self, period: Duration) {
        let (mut owed, mut before) = (0, 0);
        loop {
            tokio::time::sleep(period).await;
            let (held, released) = self.outbox.held_and_released();
            // A large frame is released all at once, so writing counts as progress too.
            let progress = released + self.written.load(Relaxed);
            if progress - before < owed {
                return;
            }
            (owed, before) = (held.min(MIN_PROGRESS as u64), progress);
        }
    }
}

/// Bytes that keep their permits for as long as QUIC keeps them for retransmission.
struct Charged {
    bytes: Bytes,
    _permits: Vec<Permit>,
}

impl AsRef<[u8]> for Charged {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

fn encode(batch: Vec<Queued>) -> Vec<Bytes> {
    let charged = |bytes, _permits| Bytes::from_owner(Charged { bytes, _permits });
    let copied = batch.iter().map(|frame| frame.bytes.len()).filter(|&size| size < COPY_BELOW).sum::<usize>();
    let mut buffer = bytes::BytesMut::with_capacity(copied + batch.len() * HEADER_BYTES);
    let (mut chunks, mut permits) = (Vec::new(), Vec::new());
    for Queued { bytes, permit, .. } in batch {
        buffer.extend_from_slice(&(bytes.len() as u32).to_be_bytes());
        if bytes.len() < COPY_BELOW {
            buffer.extend_from_slice(&bytes);
            permits.push(permit);
        } else {
            chunks.push(charged(buffer.split().freeze(), std::mem::take(&mut permits)));
            chunks.push(charged(bytes, vec![permit]));
        }
    }
    if !buffer.is_empty() {
        chunks.push(charged(buffer.freeze(), permits));
    }
    chunks
}
