//! The life of one established connection, whichever side dialed.

use std::{future::pending, time::Duration};

use quinn::WriteError;

use crate::{
    Closed, Frame, budget::Budget, endpoint::Shared, error::SHUTTING_DOWN, hello::Wire, outbox::Outbox, reader::Reader,
    writer::Writer,
};

/// How long queued frames have to leave after a close, on top of the injected delay.
const LINGER: Duration = Duration::from_secs(3);

pub(crate) struct Session<'a> {
    pub(crate) shared: &'a Shared,
    pub(crate) outbox: &'a Outbox,
    pub(crate) receive_budget: &'a Budget,
    /// Whether the peer draws on the budgets that all clients share.
    pub(crate) is_client: bool,
}

impl Session<'_> {
    /// Carries frames until the connection ends or `evicted` resolves, closes it, and returns why.
    pub(crate) async fn run(
        &self,
        mut wire: Wire,
        mut deliver: impl FnMut(Frame),
        evicted: impl Future<Output = Closed>,
    ) -> Closed {
        let Wire { connection, send, recv, .. } = &mut wire;
        let options = &self.shared.options;
        let wide_windows = self.is_client.then_some(&self.shared.wide_windows);
        let mut reader = Reader::new(connection, recv, self.receive_budget, options, wide_windows);
        let writer = Writer::new(self.outbox, self.shared.timer.as_ref());

        let reading = async {
            loop {
                match reader.next().await {
                    Ok(frame) => deliver(frame),
                    Err(cause) => return cause,
                }
                tokio::task::coop::consume_budget().await;
            }
        };
        let writing = async {
            match writer.run(send).await {
                Ok(reason) => Closed::Locally(reason),
                // The reader reports this, once it has delivered what arrived first.
                Err(WriteError::ConnectionLost(_)) => pending().await,
                Err(error) => Closed::of_stream(connection, error),
            }
        };
        let cause = tokio::select! {
            biased;
            cause = evicted => cause,
            cause = self.lingered() => cause,
            cause = writing => cause,
            cause = reading => cause,
            // Anyone else's backlog fills only its own budget, and may be honest backpressure.
            () = writer.stalled(options.stall_timeout + options.delay), if self.is_client => Closed::NotReading,
        };
        cause.announce(connection);
        cause
    }

    /// Waits until the owner closes this session or the whole endpoint, and returns the reason.
    pub(crate) async fn closing(&self) -> String {
        tokio::select! {
            biased;
            _ = self.outbox.closed() => {}
            () = self.shared.closing() => self.outbox.close(SHUTTING_DOWN),
        }
        self.outbox.closed().await
    }

    /// Waits until a close has been given its time to flush.
    pub(crate) async fn lingered(&self) -> Closed {
        let reason = self.closing().await;
        tokio::time::sleep(LINGER + self.shared.options.delay).await;
        Closed::Locally(reason)
    }
}
