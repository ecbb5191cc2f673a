//! Findings to drift groups, and the groups' states.
//!
//! The [`Tracker`] counts each finding into the [`Group`] of its [`Subject`]. When a group starts or stops
//! calling for attention it leaves a [`Notification`], which is committed with the records that caused it.

mod ad_hoc;
mod group;
mod limits;
mod notification;
mod subject;
#[cfg(test)]
mod tests;
mod tracked;
mod tracker;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use group::{Explained, Group, GroupState, sort_worst_first};
pub use limits::TREND_HOURS;
pub use notification::{LAST_NOTICE_KEY, Notification, Transition, decode_sequence};
pub use subject::Subject;
pub use tracked::{Tracked, decode_groups, decode_tracked};
pub use tracker::Tracker;

use crate::model::time::Period;

/// What the API and the CLI say of a key that they cannot find.
pub const NO_SUCH_GROUP: &str = "no drift group has this key; `errd drift --level info` lists the keys";

/// The `[drift]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// A group resolves when errd has received nothing for it for this long.
    pub resolve_after: Period,
    /// Findings that would make a group past this many count into their rule's overflow group.
    pub max_groups: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { resolve_after: Period(Duration::from_hours(24)), max_groups: 1000 }
    }
}

/// `span` after `time`, or the end of time: a setting may be as long as its author likes.
pub fn later(time: jiff::Timestamp, span: Duration) -> jiff::Timestamp {
    time.checked_add(span).unwrap_or(jiff::Timestamp::MAX)
}
