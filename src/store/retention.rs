//! Retention: which limits are in force, how old a segment is, and the deletion of the oldest segments.
//!
//! Each limit comes from the first of these that applies:
//!
//! | Case | `max_age` | `max_size` |
//! | --- | --- | --- |
//! | The config sets it | That value | That value |
//! | The store remembers it | That value | That value |
//! | There is a config file, or the store has no records | The default | The default |
//! | Otherwise | No limit | The default, or a little more than the store already takes |
//!
//! The last row is a store of an older errd, which remembered nothing, started without its config. That config
//! may have set any limits, so nothing that the store holds may be deleted.

use std::sync::Arc;
use std::time::Duration;

use bytesize::ByteSize;
use jiff::Timestamp;
use serde::{Deserialize, Serialize, Serializer};

use super::extent::{Extent, Moment};
use super::segment::Segment;
use super::{Store, limits, read_lock};
use crate::clock::ClockJump;
use crate::model::text::counted;
use crate::model::time::Period;

const RETENTION_KEY: &str = "retention";
const NO_AGE_LIMIT: Period = Period(Duration::MAX);

/// The `[retention]` table. A key that it leaves out keeps the value that the store remembers.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RetentionSettings {
    pub max_age: Option<Period>,
    pub max_size: Option<ByteSize>,
    /// errd was started with no config file.
    #[serde(skip)]
    pub is_config_missing: bool,
}

impl RetentionSettings {
    /// The limits that a new store would get.
    pub fn or_default(&self) -> Retention {
        let default = Retention::default();
        Retention {
            max_age: self.max_age.unwrap_or(default.max_age),
            max_size: self.max_size.unwrap_or(default.max_size),
        }
    }
}

/// A printed config has every key, so it shows the defaults.
impl Serialize for RetentionSettings {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.or_default().serialize(serializer)
    }
}

impl From<Retention> for RetentionSettings {
    fn from(Retention { max_age, max_size }: Retention) -> Self {
        Self { max_age: Some(max_age), max_size: Some(max_size), is_config_missing: false }
    }
}

/// The limits that are in force.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Retention {
    /// How long a record is kept after errd received it.
    pub max_age: Period,
    /// How much the store may take on disk, the catalog included. The oldest records go first.
    #[serde(serialize_with = "serialize_exactly")]
    pub max_size: ByteSize,
}

impl Default for Retention {
    fn default() -> Self {
        Self { max_age: Period(Duration::from_hours(14 * 24)), max_size: ByteSize::gib(1) }
    }
}

impl Retention {
    /// The age at which the active segment is closed.
    pub(super) fn segment_age(&self) -> Duration {
        // With no limit, segments are still closed by age, so that a later limit can delete them one by one.
        let max_age = if self.max_age == NO_AGE_LIMIT { Self::default().max_age } else { self.max_age };
        max_age.0 / limits::SEGMENTS_IN_RETENTION
    }
}

/// Writes a size in the largest unit that divides it. `ByteSize`'s own format rounds, so a printed config
/// would read back with a different size.
fn serialize_exactly<S: Serializer>(size: &ByteSize, serializer: S) -> Result<S::Ok, S::Error> {
    use bytesize::{GB, GIB, MB, MIB};
    let units = [(GIB, "GiB"), (GB, "GB"), (MIB, "MiB"), (MB, "MB")];
    let (bytes, unit) =
        units.into_iter().find(|&(bytes, _)| size.0.is_multiple_of(bytes)).unwrap_or((1, "B"));
    serializer.collect_str(&format_args!("{}{unit}", size.0 / bytes))
}

/// Stored as JSON, so the field names must not change.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct RememberedRetention {
    max_age: Option<Duration>,
    max_bytes: Option<u64>,
}

/// The limit for which a segment is deleted.
#[derive(Clone, Copy, PartialEq)]
enum ExceededLimit {
    Age,
    Size,
}

impl Store {
    /// Chooses the limits by the table in the module's comment, and remembers them.
    pub(super) fn choose_retention(&mut self, settings: &RetentionSettings) {
        let remembered: RememberedRetention = self.metadata(RETENTION_KEY).unwrap_or_default();
        let stats = self.reader().stats();
        let mut fallback = Retention::default();
        if settings.is_config_missing && stats.records > 0 {
            fallback.max_age = NO_AGE_LIMIT;
            // A store under the default limit can pass it by one segment.
            if stats.bytes > fallback.max_size.as_u64() + limits::SEGMENT_BYTES {
                fallback.max_size = ByteSize(stats.bytes + stats.bytes / 8);
            }
        }
        let max_age = settings.max_age.or(remembered.max_age.map(Period)).unwrap_or(fallback.max_age);
        let max_size = settings.max_size.or(remembered.max_bytes.map(ByteSize)).unwrap_or(fallback.max_size);
        self.retention = Retention { max_age, max_size };

        let known_age = if max_age == NO_AGE_LIMIT { None } else { Some(max_age.0) };
        let remembered = RememberedRetention { max_age: known_age, max_bytes: Some(max_size.as_u64()) };
        self.set_metadata(RETENTION_KEY, &remembered);
    }

    /// Logs the limits in force, if they are not the ones that these settings suggest.
    pub fn log_unexpected_retention(&self, settings: &RetentionSettings) {
        let Retention { max_age, max_size } = self.retention;
        if max_age == NO_AGE_LIMIT {
            tracing::warn!(
                "this store does not remember its `max_age`, so records are deleted only past {max_size}; \
                 start errd once with your config, or with one that sets `max_age` under [retention]"
            );
        } else if self.retention != settings.or_default() {
            tracing::info!(
                "keeping records for {max_age} and up to {max_size}, as the store remembers; \
                 to change that, set `max_age` and `max_size` under [retention]"
            );
        }
    }

    /// Deletes the oldest segments until the store is within `max_age` and `max_size`.
    pub(super) fn apply_retention(&mut self, now: Timestamp) {
        while let Some((oldest, limit)) = self.next_to_delete(now) {
            if self.is_being_compacted(&oldest) {
                // The compactor would write its file again. The next turn of the loop considers the result.
                self.wait_for_compaction(now);
            } else {
                self.replace_segment(&oldest, None);
                self.log_deletion(oldest.extent(), limit);
            }
        }
    }

    fn next_to_delete(&self, now: Timestamp) -> Option<(Arc<Segment>, ExceededLimit)> {
        let view = read_lock(&self.shared.view);
        // The last segment always stays. It is either the active one, or the only evidence of which sequence
        // numbers have been used.
        let [oldest, later_closed @ .., _] = view.segments.as_slice() else { return None };

        let age = now.duration_since(self.age_origin(oldest, now));
        let is_expired = age.is_positive() && age.unsigned_abs() > self.retention.max_age.0;
        if is_expired && !oldest.extent().is_empty() {
            return Some((oldest.clone(), ExceededLimit::Age));
        }

        // Segments get at least half of a tiny `max_size`, which the catalog and the reserve could fill
        // alone.
        let max_size = self.retention.max_size.as_u64();
        let budget = max_size.saturating_sub(view.other_bytes).max(max_size / 2);
        let is_over_budget = view.segments.iter().map(|segment| segment.bytes()).sum::<u64>() > budget;
        // The newest closed segment stays even if it alone is over the budget, unless writes are failing.
        let may_delete_for_size = !later_closed.is_empty() || self.is_failing;
        (is_over_budget && may_delete_for_size).then(|| (oldest.clone(), ExceededLimit::Size))
    }

    fn log_deletion(&self, extent: Extent, limit: ExceededLimit) {
        if extent.is_empty() {
            return;
        }
        let records = counted(extent.records, "record");
        let first = Moment::at_millisecond(extent.min_received).timestamp();
        let last = Moment::at_millisecond(extent.max_received).timestamp();
        let reason = match limit {
            ExceededLimit::Age => format!("`max_age` is {}", self.retention.max_age),
            ExceededLimit::Size => format!("`max_size` is {}", self.retention.max_size),
        };
        tracing::info!(
            "retention deleted {records}, received from {first:.0} to {last:.0}, because {reason}"
        );
    }

    /// The time from which a segment's age counts. Until the clock jumps, that is when its newest record was
    /// received. A jump gives it a translated time as well.
    ///
    /// | The record's time | The age counts from | Why |
    /// | --- | --- | --- |
    /// | Is in the future | The translated time | Otherwise it would outlive `max_age`, and keep later segments too |
    /// | Is in the past | The later of the two | Either may be the right one, and a deletion cannot be undone |
    fn age_origin(&self, segment: &Segment, now: Timestamp) -> Timestamp {
        let received = Moment::at_millisecond(segment.extent().max_received).timestamp();
        match self.metadata::<Timestamp>(&age_origin_key(segment)) {
            None => received,
            Some(translated) if received > now => translated,
            Some(translated) => translated.max(received),
        }
    }

    /// Keeps a jump of the clock from changing the age of any segment.
    pub(super) fn keep_segment_ages(&mut self, jump: ClockJump) {
        let before_jump = crate::clock::shifted(jump.now, -jump.by);
        let segments = read_lock(&self.shared.view).segments.clone();
        for segment in segments.iter().filter(|segment| !segment.extent().is_empty()) {
            let translated = jump.translate(self.age_origin(segment, before_jump)).min(jump.now);
            self.set_metadata(&age_origin_key(segment), &translated);
        }
    }

    pub(super) fn forget_segment_age(&mut self, segment: &Segment) {
        self.remove_metadata(&age_origin_key(segment));
    }
}

fn age_origin_key(segment: &Segment) -> String {
    format!("received/{}", segment.file.number)
}
