//! Limits the memory that clients can make errd use.
//!
//! Whatever holds memory for a client takes a [`Lease`] and grows it as it allocates, which is called charging
//! the lease. Leases draw on a budget's pool. These rules keep one kind of client from shutting out the rest:
//!
//! - A budget can be divided into **shares**, such as one for uploads and one for answers. A lease on a share
//!   must fit both in the share and in the total, so the shares may add up to more than the total.
//! - The last part of every pool is **headroom**, which only small leases may use. Ordinary requests therefore
//!   succeed while heavy ones are refused.
//! - When the pool is too small for a lease, that lease moves to the **reserve**, which only one lease may use
//!   at a time. Without the reserve, several large requests that arrive together could each take part of the
//!   pool, and all of them would fail.
//! - The total has a **margin**, which a large lease may use only while it is nearly alone. Many clients at once
//!   also take memory that no lease covers: their connections' buffers, and gaps in the heap.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use super::limits;

/// A handle to one pool and its reserve. Clones share them.
#[derive(Clone, Debug)]
pub struct Budget(Arc<BudgetPool>);

#[derive(Debug)]
struct BudgetPool {
    size: usize,
    /// The bytes of the pool that no lease holds.
    free: AtomicUsize,
    /// The most that the lease on the reserve may hold.
    reserve: usize,
    reserve_in_use: AtomicBool,
    /// What a large lease must leave free, besides the headroom, while others hold more than the headroom.
    margin: usize,
    /// If this is a share, the pool against which its leases count as well.
    total: Option<Arc<BudgetPool>>,
}

/// Why a lease could not grow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BudgetError {
    /// Other leases are using the memory, so a retry may succeed.
    #[error("errd has reached its memory limit for requests in flight; try again shortly")]
    Exhausted,
    /// This lease alone needs more than the pool or the reserve, so a retry would not help.
    #[error("the request holds too many items to handle at once; split it into smaller ones")]
    RequestTooLarge,
}

/// One holder's part of a budget, which is released when it is dropped.
#[derive(Debug)]
pub struct Lease {
    pool: Arc<BudgetPool>,
    held: usize,
    /// If true, all of `held` counts against the reserve. If false, all of it counts against the pool.
    uses_reserve: bool,
}

impl Budget {
    #[cfg(any(test, fuzzing))]
    pub fn new(size: usize, reserve: usize) -> Self {
        Self(Arc::new(BudgetPool::new(size, reserve)))
    }

    /// The budget for everything that errd holds for its clients.
    pub fn total() -> Self {
        Self(Arc::new(BudgetPool { margin: limits::MARGIN_BYTES, ..BudgetPool::new(limits::TOTAL_BYTES, 0) }))
    }

    /// A budget whose leases count against this one's pool as well as their own.
    pub fn share(&self, size: usize, reserve: usize) -> Self {
        Self(Arc::new(BudgetPool { total: Some(self.0.clone()), ..BudgetPool::new(size, reserve) }))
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
        if wanted > self.pool.reserve.max(self.pool.available_to(wanted)) {
            return Err(BudgetError::RequestTooLarge);
        }
        if let Some(total) = &self.pool.total
            && !total.try_take(bytes, wanted)
        {
            return Err(BudgetError::Exhausted);
        }
        let fits_in_pool = !self.uses_reserve && self.pool.try_take(bytes, wanted);
        if !fits_in_pool && !self.try_use_reserve(wanted) {
            self.pool.return_to_total(bytes);
            return Err(BudgetError::Exhausted);
        }
        self.held = wanted;
        Ok(())
    }

    /// Releases all but `bytes`. A lease on the reserve moves back to the pool if the pool has room for it.
    pub fn shrink_to(&mut self, bytes: usize) {
        let kept = bytes.min(self.held);
        if !self.uses_reserve {
            self.pool.free.fetch_add(self.held - kept, Relaxed);
        } else if self.pool.try_take(kept, kept) {
            self.uses_reserve = false;
            self.pool.reserve_in_use.store(false, Relaxed);
        }
        self.pool.return_to_total(self.held - kept);
        self.held = kept;
    }

    /// Releases `bytes` that were charged earlier.
    pub fn release(&mut self, bytes: usize) {
        self.shrink_to(self.held.saturating_sub(bytes));
    }

    /// A new lease that counts against the same total but against no share. It is for memory that outlives a
    /// request, and that has a limit of its own.
    pub fn outside_share(&self) -> Self {
        Budget(self.pool.total.as_ref().unwrap_or(&self.pool).clone()).lease()
    }

    /// Returns whether the reserve can hold `wanted` bytes for this lease. A lease that moves there frees its
    /// part of the pool for smaller ones.
    fn try_use_reserve(&mut self, wanted: usize) -> bool {
        if wanted > self.pool.reserve {
            return false;
        }
        if !self.uses_reserve {
            if self.pool.reserve_in_use.swap(true, Relaxed) {
                return false;
            }
            self.pool.free.fetch_add(self.held, Relaxed);
            self.uses_reserve = true;
        }
        true
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

impl BudgetPool {
    fn new(size: usize, reserve: usize) -> Self {
        Self { size, free: size.into(), reserve, reserve_in_use: false.into(), margin: 0, total: None }
    }

    /// The bytes of the pool that a lease of this size must leave free.
    fn headroom_for(&self, lease_bytes: usize) -> usize {
        if lease_bytes <= limits::SMALL_LEASE_BYTES { 0 } else { limits::HEADROOM_BYTES.min(self.size / 4) }
    }

    /// How much of the pool a lease of this size could take if it were the only one.
    fn available_to(&self, lease_bytes: usize) -> usize {
        self.size - self.headroom_for(lease_bytes)
    }

    /// Takes `bytes` for a lease that will then hold `lease_bytes`, and returns whether the pool had room.
    fn try_take(&self, bytes: usize, lease_bytes: usize) -> bool {
        let headroom = self.headroom_for(lease_bytes);
        let take = |free: usize| {
            let left = free.checked_sub(bytes)?;
            let held_by_others = (self.size - left).saturating_sub(lease_bytes);
            let needs_margin = lease_bytes > limits::SMALL_LEASE_BYTES && held_by_others > headroom;
            let must_stay_free = if needs_margin { headroom + self.margin } else { headroom };
            (left >= must_stay_free).then_some(left)
        };
        self.free.try_update(Relaxed, Relaxed, take).is_ok()
    }

    fn return_to_total(&self, bytes: usize) {
        if let Some(total) = &self.total {
            total.free.fetch_add(bytes, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::limits::MIB;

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
        let total = Budget::new(40, 0);
        let budget = total.share(10, 30);
        let mut lease = budget.lease();
        lease.grow(25).unwrap();
        lease.shrink_to(3);
        assert_eq!((budget.0.free.load(Relaxed), total.0.free.load(Relaxed)), (7, 37));
        assert!(!budget.0.reserve_in_use.load(Relaxed));
        drop(lease);
        assert_eq!((budget.0.free.load(Relaxed), total.0.free.load(Relaxed)), (10, 40));
    }

    #[test]
    fn a_lease_must_fit_in_its_share_and_in_the_total() {
        let total = Budget::new(30, 0);
        let uploads = total.share(10, 25);
        let answers = total.share(10, 0);
        let mut answer = answers.lease();
        answer.grow(8).unwrap();
        assert_eq!(answers.lease().grow(3), Err(BudgetError::Exhausted), "the share is full");
        assert_eq!(uploads.lease().grow(23), Err(BudgetError::Exhausted), "the total is full");
        let mut upload = uploads.lease();
        assert_eq!(upload.grow(22), Ok(()), "a refusal holds nothing");
        assert_eq!(upload.outside_share().grow(1), Err(BudgetError::Exhausted));
    }

    #[test]
    fn only_a_lease_that_is_nearly_alone_uses_the_margin() {
        let total = Budget::total();
        let most = limits::TOTAL_BYTES - limits::HEADROOM_BYTES;
        let mut other = total.lease();
        other.grow(MIB).unwrap();
        assert_eq!(total.lease().grow(most - MIB), Ok(()));

        other.grow(19 * MIB).unwrap();
        let mut large = total.lease();
        assert_eq!(large.grow(most - 20 * MIB - limits::MARGIN_BYTES), Ok(()));
        assert_eq!(large.grow(1), Err(BudgetError::Exhausted));
        assert_eq!(total.lease().grow(limits::SMALL_LEASE_BYTES), Ok(()));
    }

    #[test]
    fn large_leases_leave_room_for_small_ones() {
        let budget = Budget::new(32 * MIB, 0);
        let mut large = budget.lease();
        large.grow(32 * MIB - limits::HEADROOM_BYTES).unwrap();
        assert_eq!(budget.lease().grow(limits::SMALL_LEASE_BYTES + 1), Err(BudgetError::Exhausted));
        assert_eq!(budget.lease().grow(limits::SMALL_LEASE_BYTES), Ok(()));
    }
}
