//! Bounds the memory that requests in flight hold together.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

/// A shared pool, and an overdraft that one lease at a time may use once the pool is empty. Without it,
/// large requests that arrive together could each take a part of the pool and all fail.
#[derive(Clone, Debug)]
pub struct Budget(Arc<BudgetPool>);

#[derive(Debug)]
struct BudgetPool {
    free: AtomicUsize,
    overdraft: usize,
    overdraft_is_taken: AtomicBool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Shortage {
    #[error("errd holds as many bytes in flight as it may; try again shortly")]
    ForNow,
    #[error("the request holds too many items to check at once; send it in smaller batches")]
    ForGood,
}

/// One request's part of the budget, given back when it is dropped.
#[derive(Debug)]
pub struct Lease {
    account: Arc<BudgetPool>,
    held: usize,
    /// Whether `held` is drawn from the overdraft, and none of it from the pool.
    is_overdrawn: bool,
}

impl Budget {
    pub fn new(shared: usize, overdraft: usize) -> Self {
        Self(Arc::new(BudgetPool { free: shared.into(), overdraft, overdraft_is_taken: false.into() }))
    }

    pub fn lease(&self) -> Lease {
        Lease { account: self.0.clone(), held: 0, is_overdrawn: false }
    }
}

impl Lease {
    pub fn grow(&mut self, bytes: usize) -> Result<(), Shortage> {
        if bytes == 0 {
            return Ok(());
        }
        let wanted = self.held.saturating_add(bytes);
        if self.is_overdrawn || !self.account.take(bytes) {
            if wanted > self.account.overdraft {
                return Err(Shortage::ForGood);
            }
            self.overdraw()?;
        }
        self.held = wanted;
        Ok(())
    }

    /// Gives back all but `bytes`, and the overdraft too if the pool has room for them.
    pub fn shrink_to(&mut self, bytes: usize) {
        let kept = bytes.min(self.held);
        if !self.is_overdrawn {
            self.account.free.fetch_add(self.held - kept, Relaxed);
        } else if self.account.take(kept) {
            self.is_overdrawn = false;
            self.account.overdraft_is_taken.store(false, Relaxed);
        }
        self.held = kept;
    }

    /// Moves what is held from the pool to the overdraft, which leaves the pool to small requests.
    fn overdraw(&mut self) -> Result<(), Shortage> {
        if !self.is_overdrawn {
            if self.account.overdraft_is_taken.swap(true, Relaxed) {
                return Err(Shortage::ForNow);
            }
            self.account.free.fetch_add(self.held, Relaxed);
            self.is_overdrawn = true;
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
    fn take(&self, bytes: usize) -> bool {
        self.free.try_update(Relaxed, Relaxed, |free| free.checked_sub(bytes)).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_lease_at_a_time_outgrows_the_pool() {
        let budget = Budget::new(10, 30);
        let (mut first, mut second) = (budget.lease(), budget.lease());
        assert_eq!((first.grow(6), second.grow(4)), (Ok(()), Ok(())));
        assert_eq!(first.grow(20), Ok(()));
        assert_eq!(second.grow(6), Ok(()), "the first left the pool");
        assert_eq!(second.grow(1), Err(Shortage::ForNow));
        assert_eq!(first.grow(5), Err(Shortage::ForGood));
        drop(first);
        assert_eq!(second.grow(1), Ok(()));
    }

    #[test]
    fn all_that_was_taken_comes_back() {
        let budget = Budget::new(10, 30);
        let mut lease = budget.lease();
        lease.grow(25).unwrap();
        lease.shrink_to(3);
        assert_eq!(budget.0.free.load(Relaxed), 7);
        assert!(!budget.0.overdraft_is_taken.load(Relaxed));
        drop(lease);
        assert_eq!(budget.0.free.load(Relaxed), 10);
    }
}
