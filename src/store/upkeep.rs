//! What falls due between commits: closing, sealing, checking and retiring segments.

use std::io;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use jiff::Timestamp;

use super::catalog::{Catalog, Update};
use super::sealer::Sealer;
use super::segment::{Segment, Tended, tend};
use super::{Error, Store, damage, directory, limits, reading, writing};

#[derive(Default)]
pub struct Upkeep {
    sealer: Sealer,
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
        self.retire(now);
        self.start_job(now);
        prepared
    }

    fn is_segment_due(&self, now: Timestamp) -> bool {
        let Some(log) = &self.log else { return true };
        let share = limits::SEGMENTS_IN_RETENTION;
        let bytes = self.retention.max_size.as_u64() / u64::from(share);
        let extent = log.segment.extent();
        let age = now.as_millisecond().saturating_sub(extent.oldest);
        log.is_full(bytes.clamp(limits::SMALLEST_SEGMENT_BYTES, limits::SEGMENT_BYTES))
            || (!extent.is_empty() && age >= millis(self.retention.max_age.0 / share))
            || log.segment.is_suspect()
    }

    /// Every segment but the open one, oldest first.
    pub(super) fn closed(&self) -> Vec<Arc<Segment>> {
        let segments = &reading(&self.shared.view).segments;
        segments[..segments.len() - usize::from(self.log.is_some())].to_vec()
    }

    /// Looks at what is on disk beside the segments: at most once a second, and only if it may have changed.
    fn measure(&mut self, now: Timestamp) {
        if self.upkeep.next_expiry.every(Duration::from_mins(1), now) {
            damage::expire_set_aside(&self.shared.directory, &self.retention, now);
            self.upkeep.measured_at = None;
        }
        let progress = self.log.as_ref().map(|log| log.segment.bytes());
        if progress != self.upkeep.measured_at && self.upkeep.next_measure.every(Duration::from_secs(1), now)
        {
            self.upkeep.measured_at = progress;
            if self.catalog.as_ref().is_some_and(|catalog| catalog.is_bloated(self.catalogued_bytes())) {
                (self.catalog, self.upkeep.measured_at) = (None, None);
            }
            let bytes = self.shared.directory.other_bytes();
            writing(&self.shared.view).other_bytes = bytes;
        }
    }

    fn retire(&mut self, now: Timestamp) {
        while let Some(oldest) = self.next_to_retire(now) {
            if self.upkeep.sealer.current().is_some_and(|tended| Arc::ptr_eq(tended, &oldest)) {
                self.finish_job(now);
            } else {
                self.replace(&oldest, None);
            }
        }
    }

    fn next_to_retire(&self, now: Timestamp) -> Option<Arc<Segment>> {
        let view = reading(&self.shared.view);
        // The last segment is the open one, or else the only witness of the sequence.
        let [oldest, later @ .., _] = view.segments.as_slice() else { return None };
        let age = now.as_millisecond().saturating_sub(oldest.extent().newest);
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
        let mut view = writing(&self.shared.view);
        if let Some(place) = view.segments.iter().position(|segment| Arc::ptr_eq(segment, old)) {
            view.segments.splice(place..=place, new.map(Arc::new));
        }
        drop(view);
        if extent != Some(old.extent()) || is_same_file {
            self.update_catalog([Update::Segment(old.file.number, extent)].into_iter());
            if self.catalog.is_none() {
                // It would tell of records that are gone on purpose.
                Catalog::disown(&self.shared.directory.catalog());
            }
        }
        if !is_same_file && let Err(error) = directory::remove(&old.file.path) {
            tracing::warn!("{error}");
        }
    }

    fn start_job(&mut self, now: Timestamp) {
        if self.upkeep.sealer.current().is_some() || !self.upkeep.next_attempt.has_rung(now) {
            return;
        }
        let Some(segment) = self.next_to_tend(now) else { return };
        if let Err(error) = self.upkeep.sealer.begin(segment.clone(), &self.shared) {
            self.postpone(&segment, error, now);
        }
    }

    fn next_to_tend(&mut self, now: Timestamp) -> Option<Arc<Segment>> {
        let view = reading(&self.shared.view);
        let mut closed = view.segments.iter().rev().skip(usize::from(self.log.is_some()));
        let urgent = closed.clone().find(|segment| needs_work(segment));
        let is_check_due = self.upkeep.next_check.0.is_some() && self.upkeep.next_check.has_rung(now);
        if is_check_due || self.upkeep.next_check.0.is_none() {
            self.upkeep.next_check.set(now, limits::CHECK_INTERVAL);
        }
        urgent.or_else(|| closed.find(|segment| is_check_due && !segment.is_checked())).cloned()
    }

    /// Waits for the segment that is being tended, if one is.
    pub(super) fn finish_job(&mut self, now: Timestamp) {
        self.collect_job(true, now);
    }

    fn collect_job(&mut self, wait: bool, now: Timestamp) {
        if let Some((segment, outcome)) = self.upkeep.sealer.collect(wait)
            && let Err(error) = self.adopt(&segment, outcome)
        {
            self.postpone(&segment, error, now);
        }
    }

    fn adopt(&mut self, segment: &Arc<Segment>, outcome: io::Result<Tended>) -> io::Result<()> {
        match outcome? {
            Tended::Unchanged => {}
            Tended::Replaced(sealed) => self.replace(segment, Some(*sealed)),
            Tended::Empty => self.replace(segment, None),
        }
        Ok(())
    }

    fn postpone(&mut self, segment: &Segment, cause: io::Error, now: Timestamp) {
        self.upkeep.next_attempt.set(now, limits::SEAL_RETRY);
        // While writes fail, that has been reported, and this has the same cause.
        if !self.is_failing {
            tracing::warn!(
                "{}; its records can be read meanwhile",
                Error::io("seal", &segment.file.path)(cause)
            );
        }
    }

    /// Tends a segment on this thread. If that fails, a later job meets the failure and reports it.
    fn tend_now(&mut self, segment: &Arc<Segment>) {
        let outcome = tend(segment, &self.shared.directory, self.shared.instance);
        let _ = self.adopt(segment, outcome);
    }

    /// Checks as many sealed segments as a start has time for.
    pub(super) fn check_newest(&mut self) {
        let mut bytes = 0;
        for segment in self.closed().iter().rev().filter(|segment| segment.file.is_sealed) {
            bytes += segment.bytes();
            if bytes <= limits::CHECKED_AT_START_BYTES {
                self.tend_now(segment);
            }
        }
        writing(&self.shared.view).other_bytes = self.shared.directory.other_bytes();
    }
}

fn needs_work(segment: &Segment) -> bool {
    !segment.is_sealed() || segment.is_suspect()
}

impl Drop for Store {
    /// Leaves the store compact, and quick to read with no daemon. Nothing depends on getting this far.
    fn drop(&mut self) {
        let now = Timestamp::now();
        self.finish_job(now);
        if self.is_failing || thread::panicking() {
            return;
        }
        self.needs_new_segment |=
            self.log.as_ref().is_some_and(|log| log.is_full(limits::UNSEALED_BYTES_AT_EXIT));
        if self.prepare().is_ok() {
            self.closed()
                .iter()
                .filter(|segment| needs_work(segment))
                .for_each(|segment| self.tend_now(segment));
        }
    }
}
