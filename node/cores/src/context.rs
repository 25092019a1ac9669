//! What every core is given when it opens.

use crate::{
    Peer,
    holds::FreshLocks,
    store::{
        Lookup, Store,
        schema::{EVENTS, SIGNS_FROM},
    },
};
use cuttlefish_consensus::Parameters;
use cuttlefish_crypto::{ChainId, Committee, Epoch, Roster, Signer};
use cuttlefish_protocol::{
    Genesis,
    limits::MAX_ITEM_BYTES,
    rules::{Rules, UnknownRules},
};
use std::{num::NonZeroU64, sync::Arc, time::Duration};

/// What is final on the fast path is in no hurry to settle, and each round takes time from the next payments.
const BACKGROUND_ROUND: Duration = Duration::from_millis(120);
const BYTES_PER_ITEM: usize = 2048;
const MIN_UNSETTLED_BYTES: usize = 1 << 20;

/// Local choices. Only `consensus.gc_depth` must be the same at every validator.
#[derive(Debug, Clone)]
pub struct Settings {
    pub consensus: Parameters,
    /// How many finished epochs of history to keep; `None` keeps all.
    pub retain_epochs: Option<NonZeroU64>,
    /// Stays behind rather than give up its history, when peers have pruned what it needs to catch up.
    pub keeps_history: bool,
    /// With this many items unsettled, new transactions get "busy". Certificates and unlocks have more room.
    pub max_unsettled: usize,
    /// The size of a generation of each of the lock manager's journals.
    pub journal_bytes: usize,
    /// The size of the executor's cache of settled objects, and of its cache of parked items.
    pub cache_bytes: usize,
    /// The executor ends a step once it has settled this much, even in the middle of a commit or a checkpoint.
    pub step_bytes: usize,
    /// Peers to ask besides the committee, for when the validators that this store knows have all left.
    pub seeds: Vec<Peer>,
    /// Takes no part in consensus. It exists to show that the fast path does not need it.
    pub hold_consensus: bool,
}

impl Settings {
    /// With this many bytes of items unsettled, new transactions get "busy".
    pub fn max_unsettled_bytes(&self) -> usize {
        self.max_unsettled.saturating_mul(BYTES_PER_ITEM).max(MIN_UNSETTLED_BYTES)
    }

    /// With an overlay of this size, new transactions get "busy".
    pub(crate) fn busy_overlay_bytes(&self) -> usize {
        self.max_unsettled_bytes().saturating_mul(2)
    }

    /// With an overlay of this size, admitted certificates wait for consensus instead of running at once.
    pub fn max_overlay_bytes(&self) -> usize {
        self.max_unsettled_bytes().saturating_mul(3)
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            consensus: Parameters {
                max_item_bytes: MAX_ITEM_BYTES,
                background_round: BACKGROUND_ROUND,
                ..Parameters::default()
            },
            retain_epochs: NonZeroU64::new(24),
            keeps_history: false,
            max_unsettled: 8192,
            journal_bytes: 4 << 20,
            cache_bytes: 8 << 20,
            step_bytes: 16 << 20,
            seeds: Vec::new(),
            hold_consensus: false,
        }
    }
}

#[derive(Clone)]
pub(crate) struct Context {
    pub genesis: Arc<Genesis>,
    pub chain: ChainId,
    /// The committee of epoch 0.
    pub first: Committee,
    pub signer: Signer,
    pub settings: Settings,
    pub store: Arc<dyn Store>,
    pub fresh_locks: FreshLocks,
}

impl Context {
    pub fn signs_in(&self, epoch: Epoch, roster: &Roster) -> bool {
        roster.members().iter().any(|member| member.key == self.signer.key())
            && SIGNS_FROM.get(&*self.store, &()).is_some_and(|first| first <= epoch)
    }

    /// `settled` is the state at any point of `epoch` or of the next.
    pub fn rules_in(&self, epoch: Epoch, settled: &(impl Lookup + ?Sized)) -> Result<Rules, UnknownRules> {
        Rules::in_force(self.genesis.first_rules(), |signal| match EVENTS.get(settled, signal) {
            Some(Some((emitted_in, _))) => emitted_in < epoch,
            // It came with the snapshot of an earlier epoch's end.
            Some(None) => true,
            None => false,
        })
    }
}
