use crate::{
    Core, Message, Role, Settings, Step,
    checkpointer::Checkpointer,
    context::Context,
    executor::Executor,
    holds::FreshLocks,
    ingress::Ingress,
    lock_manager::LockManager,
    queries::Queries,
    sequencer::Sequencer,
    store::{self, Store, StoreError},
    sync::Sync,
};
use cuttlefish_crypto::{Signer, Timestamp};
use cuttlefish_protocol::Genesis;
use std::sync::Arc;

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
            sequencer: Sequencer::open(context.clone(), executor.consensus_term(), now),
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
