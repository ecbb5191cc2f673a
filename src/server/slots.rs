//! Limits a listener's open connections. When all slots are taken, the connection that has been idle longest
//! is asked to close, so that idle clients cannot keep out one that has a request.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;

use crate::source::http::limits;

pub struct ConnectionSlots {
    count: usize,
    free: Arc<Semaphore>,
    /// Every slot in use, and some that have been dropped since.
    taken: Mutex<Vec<Weak<ConnectionSlot>>>,
}

/// One connection's slot, which is free again when it is dropped.
pub struct ConnectionSlot {
    _permit: OwnedSemaphorePermit,
    activity: Mutex<SlotActivity>,
    evicted: CancellationToken,
}

struct SlotActivity {
    /// The number of [`BusyGuard`]s that exist.
    guards: usize,
    idle_since: Instant,
}

/// Keeps a connection from being evicted for as long as it exists.
pub struct BusyGuard(Arc<ConnectionSlot>);

impl ConnectionSlots {
    pub fn new(count: usize) -> Self {
        Self { count, free: Arc::new(Semaphore::new(count)), taken: Mutex::default() }
    }

    pub fn are_all_taken(&self) -> bool {
        self.free.available_permits() == 0
    }

    /// Waits for a slot, and evicts idle connections until one is free.
    pub async fn take(&self) -> Arc<ConnectionSlot> {
        let permit = loop {
            if self.are_all_taken() {
                self.evict_longest_idle();
            }
            if let Ok(Ok(permit)) = timeout(limits::EVICTION_AGE, self.free.clone().acquire_owned()).await {
                break permit;
            }
        };
        let activity = Mutex::new(SlotActivity { guards: 0, idle_since: Instant::now() });
        let slot = Arc::new(ConnectionSlot { _permit: permit, activity, evicted: CancellationToken::new() });
        let mut taken = lock(&self.taken);
        if taken.len() >= 2 * self.count {
            taken.retain(|slot| slot.strong_count() > 0);
        }
        taken.push(Arc::downgrade(&slot));
        slot
    }

    fn evict_longest_idle(&self) {
        let taken = lock(&self.taken);
        let open = taken.iter().filter_map(Weak::upgrade).filter(|slot| !slot.evicted.is_cancelled());
        let idle = open.filter_map(|slot| Some((slot.idle_since()?, slot)));
        if let Some((since, slot)) = idle.min_by_key(|(since, _)| *since)
            && since.elapsed() >= limits::EVICTION_AGE
        {
            slot.evicted.cancel();
        }
    }
}

impl ConnectionSlot {
    /// Completes when the connection should close to make room for another.
    pub async fn evicted(&self) {
        self.evicted.cancelled().await;
    }

    pub fn busy(self: &Arc<Self>) -> BusyGuard {
        lock(&self.activity).guards += 1;
        BusyGuard(self.clone())
    }

    /// `None` while the connection is busy.
    pub fn idle_since(&self) -> Option<Instant> {
        let activity = lock(&self.activity);
        (activity.guards == 0).then_some(activity.idle_since)
    }
}

impl Drop for BusyGuard {
    fn drop(&mut self) {
        let mut activity = lock(&self.0.activity);
        activity.guards -= 1;
        activity.idle_since = Instant::now();
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    // Counters and lists stay usable whatever a panicking holder was doing.
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
