//! Limits the total memory of the requests in flight.
//!
//! Each request takes a [`Lease`] and grows it as it allocates, which is called charging the lease. Leases
//! draw on a shared pool. When the pool is too small for a lease, that lease moves to the reserve, which only
//! one lease may use at a time. Without the reserve, several large requests that arrive together could each
//! take part of the pool, and all of them would fail.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

/// A handle to one pool and its reserve. Clones share them.
#[derive(Clone, Debug)]
pub struct Budget(Arc<BudgetPool>);

#[derive(Debug)]
struct BudgetPool {
    /// The bytes of the shared pool that no lease holds.
    free: AtomicUsize,
    /// The most that the lease on the reserve may hold.
    reserve: usize,
    reserve_in_use: AtomicBool,
}

/// Why a lease could not grow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BudgetError {
    /// Other requests are using the memory, so a retry may succeed.
    #[error("errd has reached its memory limit for requests in flight; try again shortly")]
    Exhausted,
    /// This request alone needs more than the reserve, so a retry would not help.
    #[error("the request holds too many items to check at once; send it in smaller batches")]
    RequestTooLarge,
}

/// One request's share of the budget, which is released when it is dropped.
#[derive(Debug)]
pub struct Lease {
    pool: Arc<BudgetPool>,
    held: usize,
    /// If true, all of `held` counts against the reserve. If false, all of it counts against the pool.
    uses_reserve: bool,
}

impl Budget {
    pub fn new(shared: usize, reserve: usize) -> Self {
        Self(Arc::new(BudgetPool { free: shared.into(), reserve, reserve_in_use: false.into() }))
    }

    pub fn lease(&self) -> Lease {
        Lease { pool: self.0.clone(), held: 0, uses_reserve: false }
    }
}

impl Lease {
    /// Charges `bytes` more. After an error, the lease holds what it held before.
    pub fn grow(&mut self, bytes: usize) -> Result<(), BudgetError> {
        if bytes == 0 {
            return Ok(());
        }
        let wanted = self.held.saturating_add(bytes);
        if self.uses_reserve || !self.pool.try_take(bytes) {
            if wanted > self.pool.reserve {
                return Err(BudgetError::RequestTooLarge);
            }
            self.move_to_reserve()?;
        }
        self.held = wanted;
        Ok(())
    }

    /// Releases all but `bytes`. A lease on the reserve moves back to the pool if the pool has room for it.
    pub fn shrink_to(&mut self, bytes: usize) {
        let kept = bytes.min(self.held);
        if !self.uses_reserve {
            self.pool.free.fetch_add(self.held - kept, Relaxed);
        } else if self.pool.try_take(kept) {
            self.uses_reserve = false;
            self.pool.reserve_in_use.store(false, Relaxed);
        }
        self.held = kept;
    }

    /// Moves this lease to the reserve, and frees its part of the pool for smaller requests.
    fn move_to_reserve(&mut self) -> Result<(), BudgetError> {
        if !self.uses_reserve {
            if self.pool.reserve_in_use.swap(true, Relaxed) {
                return Err(BudgetError::Exhausted);
            }
            self.pool.free.fetch_add(self.held, Relaxed);
            self.uses_reserve = true;
        }
        Ok(())
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

impl BudgetPool {
    /// Takes `bytes` from the pool if it has that many, and returns whether it did.
    fn try_take(&self, bytes: usize) -> bool {
        self.free.try_update(Relaxed, Relaxed, |free| free.checked_sub(bytes)).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_lease_at_a_time_outgrows_the_pool() {
        let budget = Budget::new(10, 30);
        let mut first = budget.lease();
        let mut second = budget.lease();
        assert_eq!((first.grow(6), second.grow(4)), (Ok(()), Ok(())));
        assert_eq!(first.grow(20), Ok(()));
        assert_eq!(second.grow(6), Ok(()), "the first left the pool");
        assert_eq!(second.grow(1), Err(BudgetError::Exhausted));
        assert_eq!(first.grow(5), Err(BudgetError::RequestTooLarge));
        drop(first);
        assert_eq!(second.grow(1), Ok(()));
    }

    #[test]
    fn shrinking_and_dropping_a_lease_release_its_bytes() {
        let budget = Budget::new(10, 30);
        let mut lease = budget.lease();
        lease.grow(25).unwrap();
        lease.shrink_to(3);
        assert_eq!(budget.0.free.load(Relaxed), 7);
        assert!(!budget.0.reserve_in_use.load(Relaxed));
        drop(lease);
        assert_eq!(budget.0.free.load(Relaxed), 10);
    }
}
