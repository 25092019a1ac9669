use crate::{
    Core, Message, Peer, Role, Step,
    checkpointer::Checkpointer,
    executor::Executor,
    holds::FreshLocks,
    ingress::Ingress,
    lock_manager::LockManager,
    queries::Queries,
    sequencer::Sequencer,
    store::{self, Store, StoreError, schema::SIGNS_FROM},
    sync::Sync,
};
use cuttlefish_consensus::Parameters;
use cuttlefish_crypto::{ChainId, Committee, Epoch, Roster, Signer, Timestamp};
use cuttlefish_protocol::{Genesis, limits::MAX_ITEM_BYTES};
use std::{num::NonZeroU64, sync::Arc, time::Duration};

/// What is final on the fast path is in no hurry to settle, and each round takes time from the next payments.
const BACKGROUND_ROUND: Duration = Duration::from_millis(120);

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
    /// Peers to ask besides the committee, for when the validators that this store knows have all left.
    pub seeds: Vec<Peer>,
    /// Takes no part in consensus. It exists to show that the fast path does not need it.
    pub hold_consensus: bool,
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
            seeds: Vec::new(),
            hold_consensus: false,
        }
    }
}

/// What every core is given.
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
}

/// All the cores of one validator. Take them apart to give each a thread, or drive them in place.
pub struct Cores {
    pub ingress: Ingress,
    pub lock_manager: LockManager,
    pub executor: Executor,
    pub sequencer: Sequencer,
    pub checkpointer: Checkpointer,
    pub sync: Sync,
    pub queries: Queries,
}

impl Cores {
    /// Resumes from a store that [`store::create`] has set up.
    pub fn open(
        genesis: Arc<Genesis>,
        signer: Signer,
        settings: Settings,
        store: Arc<dyn Store>,
        now: Timestamp,
    ) -> Result<Self, StoreError> {
        let first = genesis.first_committee();
        let chain = first.chain();
        store::check(&*store, chain, signer.key())?;
        let context = Context { genesis, chain, first, signer, settings, store, fresh_locks: FreshLocks::default() };
        let executor = Executor::open(context.clone());
        let view = executor.view();
        Ok(Self {
            ingress: Ingress::open(&context, view.committee.clone()),
            lock_manager: LockManager::open(context.clone(), view.clone(), now),
            sequencer: Sequencer::open(context.clone(), executor.consensus_committee(), now),
            checkpointer: Checkpointer::open(context.clone()),
            sync: Sync::open(context.clone(), now),
            queries: Queries::open(context, view),
            executor,
        })
    }

    pub fn handle(&mut self, message: Message, now: Timestamp) {
        match message {
            Message::Ingress(input) => self.ingress.handle(input, now),
            Message::LockManager(input) => self.lock_manager.handle(input, now),
            Message::Executor(input) => self.executor.handle(input, now),
            Message::Sequencer(input) => self.sequencer.handle(input, now),
            Message::Checkpointer(input) => self.checkpointer.handle(input, now),
            Message::Sync(input) => self.sync.handle(input, now),
            Message::Queries(input) => self.queries.handle(input, now),
        }
    }

    pub fn core(&mut self, role: Role) -> &mut dyn Step {
        match role {
            Role::Ingress => &mut self.ingress,
            Role::LockManager => &mut self.lock_manager,
            Role::Executor => &mut self.executor,
            Role::Sequencer => &mut self.sequencer,
            Role::Checkpointer => &mut self.checkpointer,
            Role::Sync => &mut self.sync,
            Role::Queries => &mut self.queries,
        }
    }
}
