//! Runs each core as an actor. Every core blocks on the disk or on signatures, so each has a thread to itself.

pub(crate) mod mailboxes;
pub(crate) mod meter;
pub(crate) mod pacer;
mod router;
mod shell;

use crate::{RocksStore, hub::Hub};
use actix::{Actor, Arbiter};
use cuttlefish_cores::{Core, Cores, Message, Role};
use cuttlefish_crypto::Scheme;
use pacer::Pace;
use shell::{Seat, Shell};
use std::{io, sync::Arc};

pub(crate) struct Actors(Vec<Arbiter>);

impl Actors {
    pub fn start(cores: Cores, scheme: Scheme, hub: &Arc<Hub>, store: &Arc<RocksStore>) -> io::Result<Self> {
        macro_rules! start {
            ($role:ident, $core:expr) => {
                start(Seat {
                    role: Role::$role,
                    core: $core,
                    input: |message| if let Message::$role(input) = message { Some(input) } else { None },
                    pace: Pace::of(Role::$role, scheme),
                    hub: hub.clone(),
                    store: store.clone(),
                })?
            };
        }
        Ok(Self(vec![
            start!(Executor, cores.executor),
            start!(Sequencer, cores.sequencer),
            start!(Checkpointer, cores.checkpointer),
            start!(Sync, cores.sync),
            start!(Queries, cores.queries),
            start!(LockManager, cores.lock_manager),
            start!(Ingress, cores.ingress),
        ]))
    }

    /// Waits for the steps under way, and drops the cores.
    pub fn stop(self) {
        self.0.iter().for_each(|arbiter| _ = arbiter.stop());
        self.0.into_iter().for_each(|arbiter| _ = arbiter.join());
    }
}

fn start<C: Core + Unpin + 'static>(seat: Seat<C>) -> io::Result<Arbiter> {
    let name: &'static str = seat.role.into();
    let arbiter = Arbiter::builder().name(move |_, _| name.to_owned()).try_build()?;
    Shell::start_in_arbiter(&arbiter.handle(), |context| Shell::new(seat, context));
    Ok(arbiter)
}
