use crate::BenchError;
use tokio::sync::watch;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stage {
    #[default]
    Running,
    Stopped,
    Abandoned,
}

/// Ends a generator's work early, from any task.
#[derive(Clone, Default)]
pub struct Stopper(pub(crate) watch::Sender<Stage>);

impl Stopper {
    /// The run under way offers no more, waits for what is in flight, and reports.
    pub fn stop(&self) {
        self.0.send_modify(|stage| *stage = Stage::Stopped.max(*stage));
    }

    /// Nothing is waited for any more. What is in flight counts as failed, and the money stays to be recovered.
    pub fn abandon(&self) {
        self.0.send_replace(Stage::Abandoned);
    }

    pub(crate) fn stage(&self) -> Stage {
        *self.0.borrow()
    }

    /// `work` is polled first, so that a run can still hand in its figures.
    pub(crate) async fn unless_abandoned<T>(
        &self,
        work: impl Future<Output = Result<T, BenchError>>,
    ) -> Result<T, BenchError> {
        let mut stage = self.0.subscribe();
        tokio::select! {
            biased;
            outcome = work => outcome,
            _ = stage.wait_for(|stage| *stage == Stage::Abandoned) => Err(BenchError::Interrupted),
        }
    }
}
