//! Decides when to poll and when to rescan. Polling is slow only while notifications are known to work.
//!
//! | Notifications | Entered when | Time between polls |
//! | --- | --- | --- |
//! | Working | Every directory is watched | [`BACKUP_POLL`], or `poll_interval` if that is longer |
//! | Off | They are disabled, or a watch could not be added | `poll_interval` |
//! | Unreliable, for [`UNRELIABLE_FOR`] | A poll finds a change that they missed | `poll_interval` |
//! | Busy: writes are not reported, until no file has changed for [`BUSY_FOR`] | [`BUSY_WRITES`] are reported within a second, and no file was emptied for [`AFTER_TRUNCATION`] | [`BUSY_POLL`] |
//! | Flooded: nothing is reported, for [`FLOOD_PAUSE`] | [`FLOOD_EVENTS`] of other kinds arrive within a second | [`FLOOD_POLL`], or `poll_interval` if that is shorter |

use std::time::{Duration, Instant};

use crate::source::file::limits;

/// The time between the polls that back up working notifications.
const BACKUP_POLL: Duration = Duration::from_secs(1);
/// How long notifications count as unreliable after they missed a change, as on a network file system.
const UNRELIABLE_FOR: Duration = Duration::from_mins(5);
/// The pause after a rescan is this many times its duration, so that rescans take at most about a fifth
/// of the time however fast directories change.
const RESCAN_PAUSE_FACTOR: u32 = 4;
const MIN_RESCAN_PAUSE: Duration = Duration::from_millis(20);
/// A directory's modification time may be too coarse to show a change just after a rescan, so another
/// rescan follows after this long.
const FOLLOW_UP_RESCAN: Duration = Duration::from_millis(1500);
/// The time between rescans for changes that no watched directory shows, such as a link replaced higher up.
const PERIODIC_RESCAN: Duration = Duration::from_secs(30);
/// At this many writes a second, one poll for each commit costs less than a wake-up for each write.
const BUSY_WRITES: usize = 5;
const BUSY_POLL: Duration = limits::MIN_COMMIT_INTERVAL;
/// Changing what is reported sets every watch again, so it should be rare.
const BUSY_FOR: Duration = Duration::from_secs(30);
/// A file that is emptied again and again, as by `command 2> log`, loses whatever errd does not read in between.
/// So for this long after a truncation, every write is reported.
const AFTER_TRUNCATION: Duration = Duration::from_mins(5);
/// At this many notifications a second, polling costs less than handling each of them.
const FLOOD_EVENTS: usize = 500;
const FLOOD_POLL: Duration = Duration::from_millis(100);
/// How long notifications are turned off after a flood.
const FLOOD_PAUSE: Duration = Duration::from_secs(20);

#[derive(Debug)]
pub struct Schedule {
    poll_interval: Duration,
    poll_at: Instant,
    /// A requested rescan waits until this time.
    earliest_rescan: Instant,
    /// At this time a rescan runs even if none was requested.
    latest_rescan: Instant,
    unreliable_until: Instant,
    busy_until: Instant,
    not_busy_until: Instant,
    flooded_until: Instant,
    /// The start of the second for which notifications are being counted.
    window_start: Instant,
    writes_in_window: usize,
    /// The notifications other than writes.
    events_in_window: usize,
}

impl Schedule {
    pub fn new(poll_interval: Duration, now: Instant) -> Self {
        Self {
            // The cap keeps a huge setting from overflowing an `Instant`.
            poll_interval: poll_interval.min(Duration::from_hours(24)),
            poll_at: now,
            earliest_rescan: now,
            latest_rescan: now + PERIODIC_RESCAN,
            unreliable_until: now,
            busy_until: now,
            not_busy_until: now,
            flooded_until: now,
            window_start: now,
            writes_in_window: 0,
            events_in_window: 0,
        }
    }

    pub fn is_poll_due(&self, now: Instant) -> bool {
        now >= self.poll_at
    }

    /// Schedules the next poll. `found_missed_change` says that this one found what no notification had reported.
    pub fn record_poll(&mut self, is_watched: bool, found_missed_change: bool, now: Instant) {
        let is_busy = self.is_busy(now);
        if is_busy && found_missed_change {
            self.busy_until = now + BUSY_FOR;
        } else if is_watched && found_missed_change {
            self.unreliable_until = now + UNRELIABLE_FOR;
        }
        let interval = if self.is_flooded(now) {
            self.poll_interval.min(FLOOD_POLL)
        } else if is_busy {
            BUSY_POLL
        } else if is_watched && now >= self.unreliable_until {
            self.poll_interval.max(BACKUP_POLL)
        } else {
            self.poll_interval
        };
        self.poll_at = now + interval;
    }

    fn advance_window(&mut self, now: Instant) {
        if now >= self.window_start + Duration::from_secs(1) {
            self.window_start = now;
            self.writes_in_window = 0;
            self.events_in_window = 0;
        }
    }

    /// Counts the notifications of writes, to any file in a watched directory.
    pub fn record_writes(&mut self, count: usize, now: Instant) {
        self.advance_window(now);
        self.writes_in_window += count;
        if self.writes_in_window >= BUSY_WRITES && !self.is_busy(now) && now >= self.not_busy_until {
            self.busy_until = now + BUSY_FOR;
            self.poll_at = now;
        }
    }

    /// Notes that a file was emptied and no copy of it was found.
    pub fn record_truncation(&mut self, now: Instant) {
        self.busy_until = now;
        self.not_busy_until = now + AFTER_TRUNCATION;
    }

    /// While this is true, the caller should ask for no notifications of writes.
    pub fn is_busy(&self, now: Instant) -> bool {
        now < self.busy_until
    }

    /// Counts other notifications. Returns true when a flood begins, and the caller should remove its watches.
    pub fn record_events(&mut self, count: usize, now: Instant) -> bool {
        self.advance_window(now);
        self.events_in_window += count;
        let has_flood_begun = self.events_in_window >= FLOOD_EVENTS && !self.is_flooded(now);
        if has_flood_begun {
            self.flooded_until = now + FLOOD_PAUSE;
            self.poll_at = now;
        }
        has_flood_begun
    }

    pub fn is_flooded(&self, now: Instant) -> bool {
        now < self.flooded_until
    }

    pub fn may_rescan(&self, now: Instant) -> bool {
        now >= self.earliest_rescan
    }

    pub fn is_rescan_overdue(&self, now: Instant) -> bool {
        now >= self.latest_rescan
    }

    pub fn record_rescan(&mut self, start: Instant, end: Instant) {
        // The pause is capped, since a rescan that had to decompress an archive says nothing about the next.
        let pause = ((end - start) * RESCAN_PAUSE_FACTOR).clamp(MIN_RESCAN_PAUSE, FOLLOW_UP_RESCAN);
        self.earliest_rescan = end + pause;
        // Only a rescan that a change caused needs a follow-up.
        let was_scheduled = self.is_rescan_overdue(start);
        self.latest_rescan = end + if was_scheduled { PERIODIC_RESCAN } else { FOLLOW_UP_RESCAN };
    }

    /// When the next poll or rescan is due.
    pub fn next_check(&self, needs_rescan: bool) -> Instant {
        let rescan_at = if needs_rescan { self.earliest_rescan } else { self.latest_rescan };
        self.poll_at.min(rescan_at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const INTERVAL: Duration = Duration::from_millis(200);

    #[test]
    fn polling_is_slow_only_while_notifications_are_seen_to_work() {
        let now = Instant::now();
        let mut schedule = Schedule::new(INTERVAL, now);
        let mut wait_after = |is_watched, found_missed_change, now| {
            schedule.record_poll(is_watched, found_missed_change, now);
            schedule.poll_at - now
        };
        assert_eq!(wait_after(true, false, now), BACKUP_POLL);
        assert_eq!(wait_after(false, false, now), INTERVAL);
        assert_eq!(wait_after(true, true, now), INTERVAL);
        assert_eq!(wait_after(true, false, now + UNRELIABLE_FOR / 2), INTERVAL);
        assert_eq!(wait_after(true, false, now + UNRELIABLE_FOR), BACKUP_POLL);
    }

    #[test]
    fn busy_files_are_polled_once_for_each_commit_until_they_go_quiet() {
        let start = Instant::now();
        let mut schedule = Schedule::new(INTERVAL, start);
        schedule.record_writes(BUSY_WRITES - 1, start);
        let mut now = start + Duration::from_secs(1);
        schedule.record_writes(BUSY_WRITES - 1, now);
        assert!(!schedule.is_busy(now));
        schedule.record_writes(1, now);
        while now < start + 3 * BUSY_FOR {
            assert!(schedule.is_busy(now));
            schedule.record_poll(true, true, now);
            assert_eq!(schedule.poll_at - now, limits::MIN_COMMIT_INTERVAL);
            now = schedule.poll_at;
        }

        // The changes that those polls found are no sign that notifications are unreliable.
        now += BUSY_FOR;
        assert!(!schedule.is_busy(now));
        schedule.record_poll(true, false, now);
        assert_eq!(schedule.poll_at - now, BACKUP_POLL);
    }

    #[test]
    fn every_write_is_reported_for_a_while_after_a_truncation() {
        let start = Instant::now();
        let mut schedule = Schedule::new(INTERVAL, start);
        schedule.record_writes(BUSY_WRITES, start);
        schedule.record_truncation(start);
        for (now, is_busy) in [(start, false), (start + AFTER_TRUNCATION, true)] {
            schedule.record_writes(BUSY_WRITES, now);
            assert_eq!(schedule.is_busy(now), is_busy);
        }
    }

    #[test]
    fn a_flood_of_notifications_turns_them_off_for_a_while() {
        let now = Instant::now();
        let mut schedule = Schedule::new(INTERVAL, now);
        assert!(
            (0..100)
                .all(|second| !schedule.record_events(FLOOD_EVENTS - 1, now + Duration::from_secs(second)))
        );
        let later = now + Duration::from_secs(100);
        assert!(schedule.record_events(FLOOD_EVENTS, later));
        assert!(schedule.is_flooded(later) && !schedule.is_flooded(later + FLOOD_PAUSE));
    }
}
