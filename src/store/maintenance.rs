//! The work between commits: closing, compacting and deleting segments, and updating the catalog. The caller
//! passes in the time.
//!
//! | Segment | When | Becomes |
//! | --- | --- | --- |
//! | Active | It is full or old, a reader found damage in it, its file was deleted, or the clock jumped | Closed |
//! | Closed, not sealed | The compactor is free | Sealed, or deleted if it has no records |
//! | Sealed, not checked since errd started | At start for the newest, and then one at a time | Checked, and rewritten if damaged |
//! | Sealed | A reader found damage in it | Rewritten without the damage |
//! | Closed, the oldest | It is past `max_age`, or the store is past `max_size` | Deleted by `retention` |

use std::io;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use jiff::Timestamp;

use super::catalog::{Catalog, Update};
use super::compactor::Compactor;
use super::segment::{Compacted, Segment, compact};
use super::{Error, Store, damage, directory, limits, read_lock, write_lock};
use crate::clock::ClockJump;

const QUARANTINE_EXPIRY_INTERVAL: Duration = Duration::from_mins(1);
/// How often the files that queries left open are closed. One that someone else deleted or moved away then
/// frees its space, and is missed by the next query.
const CLOSE_FILES_INTERVAL: Duration = Duration::from_secs(10);
const MEASURE_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Maintenance {
    compactor: Compactor,
    /// When the next sealed segment's checksums may be checked.
    next_check: Deadline,
    /// When compaction may be tried again after it failed.
    next_retry: Deadline,
    /// When the size of the files other than segments may be measured again.
    next_measurement: Deadline,
    /// When old files are next deleted from the quarantine.
    next_expiry: Deadline,
    /// When the files that queries left open are next closed.
    next_file_closing: Deadline,
    /// When a catalog that is behind may be written again.
    next_catalog_update: Deadline,
    /// The files other than segments may have changed since they were last measured.
    needs_measurement: bool,
}

impl Maintenance {
    pub fn request_measurement(&mut self) {
        self.needs_measurement = true;
    }
}

/// A time to wait for, in milliseconds since the epoch. One that was never set is due.
#[derive(Default)]
struct Deadline(Option<i64>);

impl Deadline {
    fn is_set(&self) -> bool {
        self.0.is_some()
    }

    fn is_due(&self, now: Timestamp) -> bool {
        self.0.is_none_or(|time| time <= now.as_millisecond())
    }

    fn set(&mut self, now: Timestamp, wait: Duration) {
        self.0 = Some(now.as_millisecond().saturating_add(millis(wait)));
    }

    /// Returns whether it was due, and in that case sets it again to `interval` from now.
    fn restart_if_due(&mut self, now: Timestamp, interval: Duration) -> bool {
        let is_due = self.is_due(now);
        if is_due {
            self.set(now, interval);
        }
        is_due
    }
}

fn millis(duration: Duration) -> i64 {
    duration.as_millis().try_into().unwrap_or(i64::MAX)
}

impl Store {
    /// Does the work that is due at `now`, and is cheap when none is. Call it after each commit and once a
    /// second.
    pub fn maintain(&mut self, now: Timestamp) -> Result<(), Error> {
        self.needs_new_segment |= self.should_close_segment(now);
        if self.needs_new_segment {
            // Otherwise a fast writer could close segments more quickly than they are sealed, without limit.
            self.wait_for_compaction(now);
        } else {
            self.collect_compaction(false, now);
        }
        if self.maintenance.next_file_closing.restart_if_due(now, CLOSE_FILES_INTERVAL) {
            for segment in &read_lock(&self.shared.view).segments {
                segment.close_kept_file();
            }
        }
        self.maintain_other_files(now);
        // While writes fail, only `commit` retries them. Retention runs in any case, since it may free the
        // space.
        let prepared = if self.is_failing { Ok(()) } else { self.prepare() };
        self.apply_retention(now);
        self.start_compaction(now);
        prepared
    }

    /// Keeps a jump of the wall clock from deleting anything early, or from delaying any work. Call it before
    /// the next commit or maintenance.
    pub fn follow_clock_jump(&mut self, jump: ClockJump) {
        self.keep_segment_ages(jump);
        // A segment has one age, so it must not hold records from both sides of a jump.
        self.needs_new_segment |=
            self.active.as_ref().is_some_and(|active| !active.segment.extent().is_empty());
        damage::keep_quarantine_ages(&self.shared.directory, jump);
        let Maintenance {
            next_check,
            next_retry,
            next_measurement,
            next_expiry,
            next_catalog_update,
            next_file_closing,
            ..
        } = &mut self.maintenance;
        for deadline in
            [next_check, next_retry, next_measurement, next_expiry, next_catalog_update, next_file_closing]
        {
            *deadline = Deadline::default();
        }
    }

    fn should_close_segment(&self, now: Timestamp) -> bool {
        let Some(active) = &self.active else { return true };
        let share = limits::SEGMENTS_IN_RETENTION;
        let max_bytes = self.retention.max_size.as_u64() / u64::from(share);
        let max_bytes = max_bytes.clamp(limits::SMALLEST_SEGMENT_BYTES, limits::SEGMENT_BYTES);
        let extent = active.segment.extent();
        let age = now.as_millisecond().saturating_sub(extent.min_received);
        let is_old = !extent.is_empty() && age >= millis(self.retention.segment_age());
        active.is_full(max_bytes) || is_old || active.segment.needs_repair()
    }

    /// Every segment but the active one, oldest first.
    pub(super) fn closed_segments(&self) -> Vec<Arc<Segment>> {
        let mut segments = read_lock(&self.shared.view).segments.clone();
        if self.active.is_some() {
            segments.pop();
        }
        segments
    }

    /// Looks after the files other than segments: it expires the quarantine, updates the catalog or discards a
    /// bloated one, and measures their size for retention.
    fn maintain_other_files(&mut self, now: Timestamp) {
        if self.maintenance.next_expiry.restart_if_due(now, QUARANTINE_EXPIRY_INTERVAL) {
            damage::expire_quarantine(&self.shared.directory, &self.retention, now);
            self.maintenance.request_measurement();
        }
        if self.is_catalog_behind()
            && !self.is_failing
            && self.maintenance.next_catalog_update.restart_if_due(now, limits::CATALOG_INTERVAL)
        {
            self.update_catalog(None);
        }

        if !self.maintenance.needs_measurement {
            return;
        }
        if !self.maintenance.next_measurement.restart_if_due(now, MEASURE_INTERVAL) {
            return;
        }
        self.maintenance.needs_measurement = false;
        if self.is_catalog_bloated() {
            // `prepare` rebuilds it.
            self.catalog = None;
        }
        self.measure_other_files();
    }

    fn measure_other_files(&self) {
        let bytes = self.shared.directory.other_bytes();
        write_lock(&self.shared.view).other_bytes = bytes;
    }

    pub(super) fn is_being_compacted(&self, segment: &Arc<Segment>) -> bool {
        self.maintenance.compactor.current().is_some_and(|current| Arc::ptr_eq(current, segment))
    }

    /// Replaces a closed segment, or deletes it if `new` is `None`. The old file is removed last, so that
    /// neither readers nor the catalog are left with a segment that looks lost.
    pub(super) fn replace_segment(&mut self, old: &Arc<Segment>, new: Option<Segment>) {
        let extent = new.as_ref().map(Segment::extent);
        // This is the case when a sealed segment was repaired.
        let is_same_file = new.as_ref().is_some_and(|new| new.file.path == old.file.path);

        let mut view = write_lock(&self.shared.view);
        if let Some(index) = view.segments.iter().position(|segment| Arc::ptr_eq(segment, old)) {
            view.segments.splice(index..=index, new.map(Arc::new));
        }
        drop(view);

        if extent.is_none() {
            self.forget_segment_age(old);
        }
        if extent != Some(old.extent()) || is_same_file {
            self.update_catalog(Some(Update::Segment(old.file.number, extent)));
            if self.catalog.is_none() {
                // The catalog on disk still lists the old records, and the next start would report them as
                // lost.
                Catalog::invalidate(&self.shared.directory.catalog());
            }
        }
        if !is_same_file && let Err(error) = directory::remove(&old.file.path) {
            tracing::warn!("{error}");
        }
    }

    fn start_compaction(&mut self, now: Timestamp) {
        if self.maintenance.compactor.current().is_some() || !self.maintenance.next_retry.is_due(now) {
            return;
        }
        let Some(segment) = self.next_to_compact(now) else { return };
        if let Err(error) = self.maintenance.compactor.start(segment.clone(), &self.shared) {
            self.retry_compaction_later(&segment, error, now);
        }
    }

    /// The newest segment that must be sealed or repaired. If there is none and a check is due, the newest
    /// one that has not been checked.
    fn next_to_compact(&mut self, now: Timestamp) -> Option<Arc<Segment>> {
        let next_check = &mut self.maintenance.next_check;
        if !next_check.is_set() {
            // Opening the store has just checked the newest segments, so the first check waits an interval.
            next_check.set(now, limits::CHECK_INTERVAL);
        }
        let is_check_due = next_check.restart_if_due(now, limits::CHECK_INTERVAL);

        let view = read_lock(&self.shared.view);
        let mut closed = view.segments.iter().rev().skip(usize::from(self.active.is_some()));
        if let Some(segment) = closed.clone().find(|segment| needs_rewrite(segment)) {
            return Some(segment.clone());
        }
        if !is_check_due {
            return None;
        }
        closed.find(|segment| !segment.is_checked() || segment.needs_upgrade()).cloned()
    }

    /// Waits for the compaction in progress, if there is one, and applies its result.
    pub(super) fn wait_for_compaction(&mut self, now: Timestamp) {
        self.collect_compaction(true, now);
    }

    fn collect_compaction(&mut self, wait: bool, now: Timestamp) {
        let Some((segment, result)) = self.maintenance.compactor.collect(wait) else { return };
        match result {
            Ok(compacted) => self.apply_compaction(&segment, compacted),
            Err(error) => self.retry_compaction_later(&segment, error, now),
        }
    }

    fn apply_compaction(&mut self, segment: &Arc<Segment>, compacted: Compacted) {
        match compacted {
            Compacted::Unchanged => {}
            Compacted::Replaced(sealed) => self.replace_segment(segment, Some(*sealed)),
            Compacted::Empty => self.replace_segment(segment, None),
        }
    }

    fn retry_compaction_later(&mut self, segment: &Segment, cause: io::Error, now: Timestamp) {
        self.maintenance.next_retry.set(now, limits::COMPACTION_RETRY);
        self.log_compaction_failure(segment, cause);
    }

    fn log_compaction_failure(&self, segment: &Segment, cause: io::Error) {
        // Failing writes have been reported already, and most likely have the same cause.
        if !self.is_failing {
            let error = Error::io("seal", &segment.file.path)(cause);
            tracing::warn!("{error}; its records can be read meanwhile");
        }
    }

    /// Compacts a segment on this thread. A failure is ignored, because the background thread tries the
    /// segment again later and reports it then.
    fn compact_now(&mut self, segment: &Arc<Segment>) {
        if let Ok(compacted) = compact(segment, &self.shared.directory, self.shared.instance) {
            self.apply_compaction(segment, compacted);
        }
    }

    /// Checks and repairs the newest sealed segments at start, up to `limits::CHECKED_AT_START_BYTES`.
    pub(super) fn check_newest_segments(&mut self) {
        let mut bytes = 0;
        for segment in self.closed_segments().iter().rev().filter(|segment| segment.file.is_sealed) {
            bytes += segment.bytes();
            if bytes <= limits::CHECKED_AT_START_BYTES {
                self.compact_now(segment);
            }
        }
        self.measure_other_files();
    }
}

fn needs_rewrite(segment: &Segment) -> bool {
    !segment.is_sealed() || segment.needs_repair()
}

impl Drop for Store {
    /// Seals what it can, so that the store is small and quick to read with no daemon, and brings the catalog
    /// up to date. Nothing is lost if errd is killed before this runs.
    fn drop(&mut self) {
        match self.maintenance.compactor.collect(true) {
            Some((segment, Ok(compacted))) => self.apply_compaction(&segment, compacted),
            Some((segment, Err(error))) => self.log_compaction_failure(&segment, error),
            None => {}
        }
        if self.is_failing || thread::panicking() {
            return;
        }
        self.needs_new_segment |=
            self.active.as_ref().is_some_and(|active| active.is_full(limits::UNSEALED_BYTES_AT_EXIT));
        if self.prepare().is_err() {
            return;
        }
        for segment in self.closed_segments() {
            if needs_rewrite(&segment) {
                self.compact_now(&segment);
            }
        }
        self.close_catalog();
    }
}
