//! What falls due between commits: closing, sealing, checking and retiring segments.

use std::io;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use jiff::Timestamp;

use super::catalog::{Catalog, Update};
use super::compactor::Compactor;
use super::segment::{Compacted, Segment, compact};
use super::{Error, Store, damage, directory, limits, read_lock, write_lock};

#[derive(Default)]
pub struct Maintenance {
    compactor: Compactor,
    next_check: Deadline,
    next_attempt: Deadline,
    next_measure: Deadline,
    next_expiry: Deadline,
    /// The open segment's size when the disk was last measured.
    measured_at: Option<u64>,
}

/// An instant to wait for, in milliseconds. A new one has passed.
#[derive(Default)]
struct Deadline(Option<i64>);

impl Deadline {
    fn has_rung(&self, now: Timestamp) -> bool {
        self.0.is_none_or(|time| time <= now.as_millisecond())
    }

    fn set(&mut self, now: Timestamp, wait: Duration) {
        self.0 = Some(now.as_millisecond().saturating_add(millis(wait)));
    }

    /// Whether it has rung, in which case it is set again.
    fn every(&mut self, interval: Duration, now: Timestamp) -> bool {
        let has_rung = self.has_rung(now);
        if has_rung {
            self.set(now, interval);
        }
        has_rung
    }
}

fn millis(duration: Duration) -> i64 {
    duration.as_millis().try_into().unwrap_or(i64::MAX)
}

impl Store {
    /// Seals and retires segments as they fall due. Cheap when nothing is; called after each commit and once a second.
    pub fn maintain(&mut self, now: Timestamp) -> Result<(), Error> {
        self.needs_new_segment |= self.is_segment_due(now);
        // Waiting here keeps a fast writer from leaving unsealed segments behind it without end.
        self.collect_job(self.needs_new_segment, now);
        self.measure(now);
        // While writes fail it is `commit` that tries again, and retention may be what makes the room.
        let prepared = if self.is_failing { Ok(()) } else { self.prepare() };
        self.apply_retention(now);
        self.start_job(now);
        prepared
    }

    fn is_segment_due(&self, now: Timestamp) -> bool {
        let Some(log) = &self.log else { return true };
        let share = limits::SEGMENTS_IN_RETENTION;
        let bytes = self.retention.max_size.as_u64() / u64::from(share);
        let extent = log.segment.extent();
        let age = now.as_millisecond().saturating_sub(extent.min_received);
        log.is_full(bytes.clamp(limits::SMALLEST_SEGMENT_BYTES, limits::SEGMENT_BYTES))
            || (!extent.is_empty() && age >= millis(self.retention.max_age.0 / share))
            || log.segment.needs_repair()
    }

    /// Every segment but the open one, oldest first.
    pub(super) fn closed_segments(&self) -> Vec<Arc<Segment>> {
        let segments = &read_lock(&self.shared.view).segments;
        segments[..segments.len() - usize::from(self.log.is_some())].to_vec()
    }

    /// Looks at what is on disk beside the segments: at most once a second, and only if it may have changed.
    fn measure(&mut self, now: Timestamp) {
        if self.maintenance.next_expiry.every(Duration::from_mins(1), now) {
            damage::expire_quarantine(&self.shared.directory, &self.retention, now);
            self.maintenance.measured_at = None;
        }
        let progress = self.log.as_ref().map(|log| log.segment.bytes());
        if progress != self.maintenance.measured_at
            && self.maintenance.next_measure.every(Duration::from_secs(1), now)
        {
            self.maintenance.measured_at = progress;
            if self.catalog.as_ref().is_some_and(|catalog| catalog.is_bloated(self.catalogued_bytes())) {
                (self.catalog, self.maintenance.measured_at) = (None, None);
            }
            let bytes = self.shared.directory.other_bytes();
            write_lock(&self.shared.view).other_bytes = bytes;
        }
    }

    fn apply_retention(&mut self, now: Timestamp) {
        while let Some(oldest) = self.next_to_delete(now) {
            if self.maintenance.compactor.current().is_some_and(|compacted| Arc::ptr_eq(compacted, &oldest)) {
                self.wait_for_compaction(now);
            } else {
                self.replace(&oldest, None);
            }
        }
    }

    fn next_to_delete(&self, now: Timestamp) -> Option<Arc<Segment>> {
        let view = read_lock(&self.shared.view);
        // The last segment is the open one, or else the only witness of the sequence.
        let [oldest, later @ .., _] = view.segments.as_slice() else { return None };
        let age = now.as_millisecond().saturating_sub(oldest.extent().max_received);
        // Under a tiny cap, the catalog and the reserve must not crowd out every record.
        let cap = self.retention.max_size.as_u64();
        let room = cap.saturating_sub(view.other_bytes).max(cap / 2);
        let is_over = view.segments.iter().map(|segment| segment.bytes()).sum::<u64>() > room;
        let is_expired = age > millis(self.retention.max_age.0) && !oldest.extent().is_empty();
        // The newest records stay even if their segment alone is too large, unless that is what stops the writes.
        let may_go = !later.is_empty() || self.is_failing;
        (is_expired || (is_over && may_go)).then(|| oldest.clone())
    }

    /// Takes a segment out of the view, the catalog and the directory, in that order.
    fn replace(&mut self, old: &Arc<Segment>, new: Option<Segment>) {
        let extent = new.as_ref().map(Segment::extent);
        let is_same_file = new.as_ref().is_some_and(|new| new.file.path == old.file.path);
        let mut view = write_lock(&self.shared.view);
        if let Some(place) = view.segments.iter().position(|segment| Arc::ptr_eq(segment, old)) {
            view.segments.splice(place..=place, new.map(Arc::new));
        }
        drop(view);
        if extent != Some(old.extent()) || is_same_file {
            self.update_catalog([Update::Segment(old.file.number, extent)].into_iter());
            if self.catalog.is_none() {
                // It would tell of records that are gone on purpose.
                Catalog::invalidate(&self.shared.directory.catalog());
            }
        }
        if !is_same_file && let Err(error) = directory::remove(&old.file.path) {
            tracing::warn!("{error}");
        }
    }

    fn start_job(&mut self, now: Timestamp) {
        if self.maintenance.compactor.current().is_some() || !self.maintenance.next_attempt.has_rung(now) {
            return;
        }
        let Some(segment) = self.next_to_compact(now) else { return };
        if let Err(error) = self.maintenance.compactor.begin(segment.clone(), &self.shared) {
            self.postpone(&segment, error, now);
        }
    }

    fn next_to_compact(&mut self, now: Timestamp) -> Option<Arc<Segment>> {
        let view = read_lock(&self.shared.view);
        let mut closed = view.segments.iter().rev().skip(usize::from(self.log.is_some()));
        let urgent = closed.clone().find(|segment| needs_work(segment));
        let is_check_due =
            self.maintenance.next_check.0.is_some() && self.maintenance.next_check.has_rung(now);
        if is_check_due || self.maintenance.next_check.0.is_none() {
            self.maintenance.next_check.set(now, limits::CHECK_INTERVAL);
        }
        urgent.or_else(|| closed.find(|segment| is_check_due && !segment.is_checked())).cloned()
    }

    /// Waits for the segment that is being tended, if one is.
    pub(super) fn wait_for_compaction(&mut self, now: Timestamp) {
        self.collect_job(true, now);
    }

    fn collect_job(&mut self, wait: bool, now: Timestamp) {
        if let Some((segment, outcome)) = self.maintenance.compactor.collect(wait)
            && let Err(error) = self.adopt(&segment, outcome)
        {
            self.postpone(&segment, error, now);
        }
    }

    fn adopt(&mut self, segment: &Arc<Segment>, outcome: io::Result<Compacted>) -> io::Result<()> {
        match outcome? {
            Compacted::Unchanged => {}
            Compacted::Replaced(sealed) => self.replace(segment, Some(*sealed)),
            Compacted::Empty => self.replace(segment, None),
        }
        Ok(())
    }

    fn postpone(&mut self, segment: &Segment, cause: io::Error, now: Timestamp) {
        self.maintenance.next_attempt.set(now, limits::SEAL_RETRY);
        // While writes fail, that has been reported, and this has the same cause.
        if !self.is_failing {
            tracing::warn!(
                "{}; its records can be read meanwhile",
                Error::io("seal", &segment.file.path)(cause)
            );
        }
    }

    /// Tends a segment on this thread. If that fails, a later job meets the failure and reports it.
    fn compact_now(&mut self, segment: &Arc<Segment>) {
        let outcome = compact(segment, &self.shared.directory, self.shared.instance);
        let _ = self.adopt(segment, outcome);
    }

    /// Checks as many sealed segments as a start has time for.
    pub(super) fn check_newest(&mut self) {
        let mut bytes = 0;
        for segment in self.closed_segments().iter().rev().filter(|segment| segment.file.is_sealed) {
            bytes += segment.bytes();
            if bytes <= limits::CHECKED_AT_START_BYTES {
                self.compact_now(segment);
            }
        }
        write_lock(&self.shared.view).other_bytes = self.shared.directory.other_bytes();
    }
}

fn needs_work(segment: &Segment) -> bool {
    !segment.is_sealed() || segment.needs_repair()
}

impl Drop for Store {
    /// Leaves the store compact, and quick to read with no daemon. Nothing depends on getting this far.
    fn drop(&mut self) {
        let now = Timestamp::now();
        self.wait_for_compaction(now);
        if self.is_failing || thread::panicking() {
            return;
        }
        self.needs_new_segment |=
            self.log.as_ref().is_some_and(|log| log.is_full(limits::UNSEALED_BYTES_AT_EXIT));
        if self.prepare().is_ok() {
            self.closed_segments()
                .iter()
                .filter(|segment| needs_work(segment))
                .for_each(|segment| self.compact_now(segment));
        }
    }
}
