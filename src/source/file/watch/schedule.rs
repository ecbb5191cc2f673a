//! Decides when to poll and when to rescan. Polling is slow only while notifications are known to work.
//!
//! | Notifications | Entered when | Time between polls |
//! | --- | --- | --- |
//! | Working | Every directory is watched | [`BACKUP_POLL`], or `poll_interval` if that is longer |
//! | Off | They are disabled, or a watch could not be added | `poll_interval` |
//! | Unreliable, for [`UNRELIABLE_FOR`] | A poll finds a change that they missed | `poll_interval` |
//! | Flooded, for [`FLOOD_PAUSE`] | [`FLOOD_EVENTS`] arrive within a second | [`FLOOD_POLL`], or `poll_interval` if that is shorter |

use std::time::{Duration, Instant};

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
    flooded_until: Instant,
    /// The start of the second for which notifications are being counted.
    window_start: Instant,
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
            flooded_until: now,
            window_start: now,
            events_in_window: 0,
        }
    }

    pub fn is_poll_due(&self, now: Instant) -> bool {
        now >= self.poll_at
    }

    /// Schedules the next poll. `found_missed_change` says that this one found what no notification had reported.
    pub fn record_poll(&mut self, is_watched: bool, found_missed_change: bool, now: Instant) {
        if is_watched && found_missed_change {
            self.unreliable_until = now + UNRELIABLE_FOR;
        }
        let interval = if self.is_flooded(now) {
            self.poll_interval.min(FLOOD_POLL)
        } else if is_watched && now >= self.unreliable_until {
            self.poll_interval.max(BACKUP_POLL)
        } else {
            self.poll_interval
        };
        self.poll_at = now + interval;
    }

    /// Counts notifications. Returns true when a flood begins, and the caller should remove its watches.
    pub fn record_events(&mut self, count: usize, now: Instant) -> bool {
        if now >= self.window_start + Duration::from_secs(1) {
            self.window_start = now;
            self.events_in_window = 0;
        }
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
