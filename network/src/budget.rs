//! Byte budgets. A frame is charged to one of three tiers, both to its connection and to the pool behind it.
//!
//! The first tier is a reserve: its pool has room for every connection's share. It is pooled all the same because
//! permits outlive connections. The second keeps ordinary frames from queueing behind huge ones in the third.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::Options;

/// The bookkeeping of one frame, charged so that empty frames are bounded too.
const FRAME_OVERHEAD: usize = 128;
const ORDINARY_FRAME: usize = 1 << 20;
const ORDINARY_POOL: usize = 8 << 20;

/// A frame's share of the memory budget. Dropping it makes room for more frames.
#[derive(Debug)]
pub struct Permit {
    own: OwnedSemaphorePermit,
    _pooled: OwnedSemaphorePermit,
}

impl Permit {
    /// The bytes held: the frame's length and a small fixed overhead.
    pub fn bytes(&self) -> usize {
        self.own.num_permits()
    }
}

#[derive(Clone)]
struct Allowance {
    capacity: usize,
    free: Arc<Semaphore>,
}

impl Allowance {
    fn new(capacity: usize) -> Self {
        Self { capacity, free: Arc::new(Semaphore::new(capacity)) }
    }

    fn used(&self) -> usize {
        self.capacity - self.free.available_permits()
    }

    async fn take(&self, cost: u32) -> OwnedSemaphorePermit {
        self.free.clone().acquire_many_owned(cost).await.expect("budgets are never closed")
    }
}

/// What a group of connections may hold in one direction.
pub(crate) struct Pool {
    tiers: [Allowance; 3],
    per_connection: [usize; 3],
}

impl Pool {
    pub(crate) fn for_clients(options: &Options) -> Self {
        Self::new(options, options.max_clients, 32 << 10, 2 << 20, 1)
    }

    pub(crate) fn for_peer(options: &Options) -> Self {
        Self::new(options, options.connections_per_peer, 1 << 20, 4 << 20, 2)
    }

    fn new(options: &Options, connections: usize, reserve: usize, ordinary: usize, largest_frames: usize) -> Self {
        let (reserve, largest) = (reserve + FRAME_OVERHEAD, options.max_frame_bytes + FRAME_OVERHEAD);
        Self {
            tiers: [connections * reserve, ORDINARY_POOL, 2 * largest].map(Allowance::new),
            per_connection: [reserve, ordinary, largest_frames * largest],
        }
    }

    pub(crate) fn budget(&self) -> Budget {
        Budget(std::array::from_fn(|tier| Tier {
            own: Allowance::new(self.per_connection[tier]),
            pool: self.tiers[tier].clone(),
        }))
    }

    pub(crate) fn used(&self) -> usize {
        self.tiers.iter().map(Allowance::used).sum()
    }
}

struct Tier {
    own: Allowance,
    pool: Allowance,
}

impl Tier {
    fn try_take(&self, cost: u32) -> Option<Permit> {
        let own = self.own.free.clone().try_acquire_many_owned(cost).ok()?;
        Some(Permit { own, _pooled: self.pool.free.clone().try_acquire_many_owned(cost).ok()? })
    }

    async fn take(&self, cost: u32) -> Permit {
        if cost as usize > self.own.capacity {
            return std::future::pending().await;
        }
        Permit { own: self.own.take(cost).await, _pooled: self.pool.take(cost).await }
    }
}

/// What one connection may hold in one direction. Callers have checked sizes against the frame limit.
pub(crate) struct Budget([Tier; 3]);

impl Budget {
    pub(crate) fn try_take(&self, size: usize) -> Option<Permit> {
        let tiers = if size <= ORDINARY_FRAME { &self.0[..] } else { &self.0[2..] };
        tiers.iter().find_map(|tier| tier.try_take(cost(size)))
    }

    /// Waits for room, first come first served within each pool.
    pub(crate) async fn take(&self, size: usize) -> Permit {
        let [reserve, ordinary, any] = &self.0;
        if size > ORDINARY_FRAME {
            return any.take(cost(size)).await;
        }
        tokio::select! {
            biased;
            permit = reserve.take(cost(size)) => permit,
            permit = ordinary.take(cost(size)) => permit,
        }
    }

    pub(crate) fn used(&self) -> usize {
        self.0.iter().map(|tier| tier.own.used()).sum()
    }
}

fn cost(size: usize) -> u32 {
    (size + FRAME_OVERHEAD) as u32
}
