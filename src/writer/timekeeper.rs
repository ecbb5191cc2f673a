//! The writer's wall time. It follows the machine's clock, and notices when that jumps.
//!
//! | The clock | How that shows | The writer's time |
//! | --- | --- | --- |
//! | Is set back by less than [`SMALLEST_JUMP`] | It is behind the latest time that was used | Stands still until the clock catches up, so `received` stays in order |
//! | Jumps either way while errd runs | It has moved by more or less than the time that passed | Follows, and stored times are translated |
//! | Was set back while errd was stopped | It is behind the latest time in the store | The same |
//! | Was set ahead while errd was stopped | It does not: that looks like a long stop | Follows |

use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};

use crate::clock::{Clock, ClockJump};
use crate::drift::{self, Tracker};
use crate::model::{Change, Record, Table};
use crate::store::{self, Reader, Store};

/// The key in `Table::Metadata` of the latest wall time, as JSON.
const CLOCK_KEY: &str = "clock";
/// Leap seconds and the usual steps of NTP are smaller than this.
const SMALLEST_JUMP: SignedDuration = SignedDuration::from_secs(5);

pub struct Timekeeper {
    clock: Clock,
    previous: ClockReading,
    /// The latest wall time that was used, in this run or the one before it.
    latest: Timestamp,
    /// The time under [`CLOCK_KEY`].
    saved: Option<Timestamp>,
    /// The sum of the jumps that the stored drift groups have not followed yet.
    unsaved_jump: Option<SignedDuration>,
}

#[derive(Clone, Copy)]
struct ClockReading {
    wall: Timestamp,
    monotonic: Instant,
    uptime: Option<Duration>,
}

impl ClockReading {
    fn of(clock: &Clock) -> Self {
        Self { wall: clock.wall(), monotonic: clock.monotonic(), uptime: clock.uptime() }
    }

    /// How much further the wall time has moved than the time that has really passed.
    fn wall_step_since(self, earlier: Self) -> SignedDuration {
        // The uptime is preferred, because a suspended machine's wake-up would otherwise look like a jump.
        let passed = match (earlier.uptime, self.uptime) {
            (Some(before), Some(after)) => after.saturating_sub(before),
            _ => self.monotonic.saturating_duration_since(earlier.monotonic),
        };
        let passed = SignedDuration::try_from(passed).unwrap_or(SignedDuration::MAX);
        self.wall.duration_since(earlier.wall).saturating_sub(passed)
    }
}

impl Timekeeper {
    pub fn new(clock: Clock, reader: &Reader) -> Self {
        let entry = reader.entry(Table::Metadata, CLOCK_KEY.as_bytes()).unwrap_or_default();
        let saved = entry.and_then(|json| serde_json::from_slice(&json).ok());
        // An older errd saved no time, but it never used an earlier one than its newest record's.
        let latest = saved.or(reader.stats().newest).unwrap_or(Timestamp::MIN);
        Self { previous: ClockReading::of(&clock), clock, latest, saved, unsaved_jump: None }
    }

    /// The time that the last call of [`Self::update`] read.
    pub fn now(&self) -> Timestamp {
        self.latest
    }

    /// Reads the clock. Returns whether it has jumped, in which case the store has been told, and the caller
    /// must load its tracker again.
    pub fn update(&mut self, store: &mut Store) -> bool {
        let reading = ClockReading::of(&self.clock);
        let step = reading.wall_step_since(self.previous);
        self.previous = reading;
        let now = reading.wall;
        let lead = now.duration_since(self.latest);
        let by = if step.abs() >= SMALLEST_JUMP {
            step
        } else if lead <= -SMALLEST_JUMP {
            lead
        } else {
            self.latest = self.latest.max(now);
            return false;
        };

        self.latest = now;
        self.unsaved_jump = Some(self.unsaved_jump.unwrap_or_default().saturating_add(by));
        let jump = ClockJump { by, now };
        log_jump(jump);
        store.follow_clock_jump(jump);
        true
    }

    /// Reads the drift groups from the store, with their times translated to the present clock.
    pub fn load_tracker(&self, reader: &Reader, settings: &drift::Settings) -> Result<Tracker, store::Error> {
        let groups = reader.entries(Table::DriftGroups)?;
        let notifications = reader.entries(Table::Notifications)?;
        let mut tracker = Tracker::restore(settings, &groups, &notifications);
        if let Some(by) = self.unsaved_jump {
            tracker.follow_clock_jump(ClockJump { by, now: self.latest }, &notifications);
        }
        Ok(tracker)
    }

    pub fn has_unsaved_jump(&self) -> bool {
        self.unsaved_jump.is_some()
    }

    /// Commits the records and changes, and with them the present time if the stored one is out of date. The
    /// changes must include those of the tracker that [`Self::load_tracker`] returned.
    pub fn commit(
        &mut self,
        store: &mut Store,
        records: &[&[Record]],
        mut changes: Vec<Change>,
    ) -> Result<(), store::Error> {
        let is_recent =
            self.saved.is_some_and(|saved| self.latest.duration_since(saved).abs() < SMALLEST_JUMP);
        if is_recent && !self.has_unsaved_jump() {
            return store.commit(records, &changes);
        }
        changes.push(Change::put(Table::Metadata, CLOCK_KEY, serde_json::json!(self.latest).to_string()));
        store.commit(records, &changes)?;
        self.saved = Some(self.latest);
        self.unsaved_jump = None;
        Ok(())
    }
}

fn log_jump(ClockJump { by, now }: ClockJump) {
    let before = crate::clock::shifted(now, -by);
    let direction = if by.is_negative() { "back" } else { "ahead" };
    tracing::warn!(
        "the clock has jumped {direction}, from {before:.0} to {now:.0}. New records get the new time, and \
         stored ones keep theirs. Retention, quiet periods and mutes keep the time that they had left. If the \
         new time is wrong, correct the machine's clock"
    );
}
