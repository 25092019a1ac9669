//! The validators that a client and its clones have caught lying.

use crate::Lie;
use parking_lot::Mutex;
use std::sync::Arc;

#[derive(Clone, Default)]
pub(super) struct Liars(Arc<Mutex<Vec<Lie>>>);

impl Liars {
    /// Keeps and logs only each validator's first.
    pub fn add(&self, lie: Lie) {
        let mut lies = self.0.lock();
        if lies.iter().all(|known| known.validator.key != lie.validator.key) {
            tracing::warn!("{lie}");
            lies.push(lie);
        }
    }

    pub fn all(&self) -> Vec<Lie> {
        self.0.lock().clone()
    }
}
