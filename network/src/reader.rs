//! Cuts a stream into frames, within a budget.

use std::{ops::Range, time::Duration};

use bytes::{BufMut, Bytes};
use quinn::RecvStream;
use tokio::{
    io::AsyncReadExt,
    sync::{Semaphore, SemaphorePermit},
    time::{Instant, timeout_at},
};

use crate::{
    Closed, Options, Permit,
    budget::Budget,
    config::{CLIENT_WINDOW, PEER_WINDOW},
    error::MAX_REASON_BYTES,
};

pub(crate) const HEADER_BYTES: usize = 4;
/// Marks the header of the last frame, which holds the reason for closing.
pub(crate) const GOODBYE: u32 = 1 << 31;
/// How far an unfinished frame must advance in each stall timeout.
pub(crate) const MIN_PROGRESS: usize = 512 << 10;
/// How many clients can have a wide window at once.
pub(crate) const WIDE_WINDOWS: usize = 16;

/// Given to a client that has sent this much, since a narrow window caps throughput on a long path.
const WIDE_WINDOW: u32 = 512 << 10;
/// This much of a frame must arrive before it may claim budget, so merely announcing frames holds nothing.
const STAGE_BYTES: usize = 8 << 10;

/// A received frame.
#[derive(Debug)]
pub struct Frame {
    /// What the peer sent.
    pub bytes: Bytes,
    /// Keep this with whatever is decoded from the frame. A connection whose permits are all held reads nothing more,
    /// so drop it before a long wait that has a bound of its own.
    pub permit: Permit,
}

pub(crate) struct Reader<'a> {
    connection: &'a quinn::Connection,
    stream: &'a mut RecvStream,
    budget: &'a Budget,
    limit: usize,
    stall_timeout: Duration,
    stage: Box<[u8]>,
    staged: Range<usize>,
    window: u32,
    received: u64,
    wide_windows: Option<&'a Semaphore>,
    wide_window: Option<SemaphorePermit<'a>>,
}

impl<'a> Reader<'a> {
    /// Only a client has `wide_windows` to draw on; everyone else starts with a full window.
    pub(crate) fn new(
        connection: &'a quinn::Connection,
        stream: &'a mut RecvStream,
        budget: &'a Budget,
        options: &Options,
        wide_windows: Option<&'a Semaphore>,
    ) -> Self {
        let window = if wide_windows.is_some() { CLIENT_WINDOW } else { PEER_WINDOW };
        connection.set_receive_window(window.into());
        Self {
            connection,
            stream,
            budget,
            limit: options.max_frame_bytes,
            stall_timeout: options.stall_timeout,
            stage: vec![0; STAGE_BYTES].into(),
            staged: 0..0,
            window,
            received: 0,
            wide_windows,
            wide_window: None,
        }
    }

    /// Reads one frame. Not cancel-safe.
    pub(crate) async fn next(&mut self) -> Result<Frame, Closed> {
        self.stage_at_least(1, None).await?;
        let deadline = Some(Instant::now() + self.stall_timeout);
        self.stage_at_least(HEADER_BYTES, deadline).await?;
        let header = self.unstage(HEADER_BYTES);
        let header = u32::from_be_bytes(std::array::from_fn(|index| header[index]));

        let size = (header & !GOODBYE) as usize;
        if header & GOODBYE != 0 && size <= MAX_REASON_BYTES {
            self.stage_at_least(size, deadline).await?;
            return Err(Closed::by_peer(self.unstage(size)));
        }
        if header as usize > self.limit {
            return Err(Closed::FrameTooLarge { size: header as usize, limit: self.limit });
        }
        self.stage_at_least(size.min(STAGE_BYTES), deadline).await?;

        let permit = self.claim(size).await?;
        let mut bytes = Vec::with_capacity(size);
        bytes.extend_from_slice(self.unstage(size.min(self.staged.len())));
        self.read_rest(&mut bytes, size).await?;
        self.widen_window_if_busy(size);
        Ok(Frame { bytes: bytes.into(), permit })
    }

    async fn stage_at_least(&mut self, size: usize, deadline: Option<Instant>) -> Result<(), Closed> {
        while self.staged.len() < size {
            self.stage.copy_within(self.staged.clone(), 0);
            self.staged = 0..self.staged.len();
            let read = self.stream.read(&mut self.stage[self.staged.end..]);
            let read = match deadline {
                Some(deadline) => timeout_at(deadline, read).await.map_err(|_| Closed::Stalled)?,
                None => read.await,
            };
            let read = read.map_err(|error| Closed::of_stream(self.connection, error))?;
            self.staged.end += read.ok_or_else(|| self.ended())?;
        }
        Ok(())
    }

    fn unstage(&mut self, size: usize) -> &[u8] {
        self.staged.start += size;
        &self.stage[self.staged.start - size..self.staged.start]
    }

    async fn claim(&self, size: usize) -> Result<Permit, Closed> {
        if let Some(permit) = self.budget.try_take(size) {
            return Ok(permit);
        }
        // What arrived before a close is still delivered, so give up only on a frame that cannot have arrived.
        let incomplete = size > self.staged.len() + self.window as usize;
        tokio::select! {
            permit = self.budget.take(size) => Ok(permit),
            error = self.connection.closed(), if incomplete => Err(Closed::of_connection(error)),
        }
    }

    async fn read_rest(&mut self, bytes: &mut Vec<u8>, size: usize) -> Result<(), Closed> {
        let rest = (size - bytes.len()) as u32;
        if rest > self.window {
            // Credit for this frame alone: quinn cannot take back what it granted, and withholds as much again.
            self.connection.set_receive_window((self.window + rest).into());
            self.connection.set_receive_window(self.window.into());
        }
        while bytes.len() < size {
            let goal = size.min(bytes.len() + MIN_PROGRESS);
            let deadline = Instant::now() + self.stall_timeout;
            while bytes.len() < goal {
                let missing = size - bytes.len();
                let read = timeout_at(deadline, self.stream.read_buf(&mut (&mut *bytes).limit(missing))).await;
                if read.map_err(|_| Closed::Stalled)?.map_err(|error| Closed::of_stream(self.connection, error))? == 0 {
                    return Err(self.ended());
                }
            }
        }
        Ok(())
    }

    fn widen_window_if_busy(&mut self, size: usize) {
        self.received += size as u64;
        if self.wide_window.is_none()
            && self.received >= WIDE_WINDOW.into()
            && let Some(permit) = self.wide_windows.and_then(|windows| windows.try_acquire().ok())
        {
            (self.wide_window, self.window) = (Some(permit), WIDE_WINDOW);
            self.connection.set_receive_window(self.window.into());
        }
    }

    fn ended(&self) -> Closed {
        Closed::of_stream(self.connection, "the stream ended without a goodbye")
    }
}
