//! When to poll and when to survey. Polling is slow only while notifications are seen to work.

use std::time::{Duration, Instant};

/// The poll that backs up notifications.
const WATCHED_POLL: Duration = Duration::from_secs(1);
/// How long notifications are distrusted after a poll found a change first, as on a network file system.
const DISTRUST: Duration = Duration::from_mins(5);
/// Surveys take at most about a fifth of the time, however fast directories change.
const SURVEY_REST_FACTOR: u32 = 4;
const SURVEY_GAP: Duration = Duration::from_millis(20);
/// A directory's time is too coarse to show a change just after a survey, so one more follows it.
const SECOND_SURVEY: Duration = Duration::from_millis(1500);
/// For what no directory's time shows, such as a link swapped higher up.
const ROUTINE_SURVEY: Duration = Duration::from_secs(30);
/// At this many notifications a second, polling costs less than hearing of each write.
const FLOOD_EVENTS: usize = 500;
const FLOOD_POLL: Duration = Duration::from_millis(100);
const FLOOD_REST: Duration = Duration::from_secs(20);

#[derive(Debug)]
pub struct Schedule {
    poll_interval: Duration,
    poll_at: Instant,
    survey_from: Instant,
    survey_by: Instant,
    distrusted_until: Instant,
    flooded_until: Instant,
    /// The start of the present second, and the notifications in it.
    events: (Instant, usize),
}

impl Schedule {
    pub fn new(poll_interval: Duration, now: Instant) -> Self {
        Self {
            poll_interval: poll_interval.min(Duration::from_hours(24)),
            poll_at: now,
            survey_from: now,
            survey_by: now + ROUTINE_SURVEY,
            distrusted_until: now,
            flooded_until: now,
            events: (now, 0),
        }
    }

    pub fn is_poll_due(&self, now: Instant) -> bool {
        now >= self.poll_at
    }

    pub fn note_poll(&mut self, is_watched: bool, found_unannounced: bool, now: Instant) {
        if is_watched && found_unannounced {
            self.distrusted_until = now + DISTRUST;
        }
        self.poll_at = now
            + if self.is_flooded(now) {
                self.poll_interval.min(FLOOD_POLL)
            } else if is_watched && now >= self.distrusted_until {
                self.poll_interval.max(WATCHED_POLL)
            } else {
                self.poll_interval
            };
    }

    /// Counts notifications. Returns true when they become too many, and should be turned off for a while.
    pub fn is_flood(&mut self, events: usize, now: Instant) -> bool {
        if now >= self.events.0 + Duration::from_secs(1) {
            self.events = (now, 0);
        }
        self.events.1 += events;
        let is_flood = self.events.1 >= FLOOD_EVENTS && !self.is_flooded(now);
        if is_flood {
            (self.flooded_until, self.poll_at) = (now + FLOOD_REST, now);
        }
        is_flood
    }

    pub fn is_flooded(&self, now: Instant) -> bool {
        now < self.flooded_until
    }

    pub fn may_survey(&self, now: Instant) -> bool {
        now >= self.survey_from
    }

    pub fn is_survey_overdue(&self, now: Instant) -> bool {
        now >= self.survey_by
    }

    pub fn note_survey(&mut self, start: Instant, end: Instant) {
        // One that had to unpack an archive says nothing about the next.
        let rest = ((end - start) * SURVEY_REST_FACTOR).clamp(SURVEY_GAP, SECOND_SURVEY);
        self.survey_from = end + rest;
        self.survey_by = end + if self.is_survey_overdue(start) { ROUTINE_SURVEY } else { SECOND_SURVEY };
    }

    pub fn next_look(&self, needs_survey: bool) -> Instant {
        self.poll_at.min(if needs_survey { self.survey_from } else { self.survey_by })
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
        let mut wait_after = |is_watched, found_unannounced, now| {
            schedule.note_poll(is_watched, found_unannounced, now);
            schedule.poll_at - now
        };
        assert_eq!(wait_after(true, false, now), WATCHED_POLL);
        assert_eq!(wait_after(false, false, now), INTERVAL);
        assert_eq!(wait_after(true, true, now), INTERVAL);
        assert_eq!(wait_after(true, false, now + DISTRUST / 2), INTERVAL);
        assert_eq!(wait_after(true, false, now + DISTRUST), WATCHED_POLL);
    }

    #[test]
    fn a_flood_of_notifications_turns_them_off_for_a_while() {
        let now = Instant::now();
        let mut schedule = Schedule::new(INTERVAL, now);
        assert!(
            (0..100).all(|second| !schedule.is_flood(FLOOD_EVENTS - 1, now + Duration::from_secs(second)))
        );
        let later = now + Duration::from_secs(100);
        assert!(schedule.is_flood(FLOOD_EVENTS, later));
        assert!(schedule.is_flooded(later) && !schedule.is_flooded(later + FLOOD_REST));
    }
}
