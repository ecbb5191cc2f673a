//! Groups findings, and tracks whether each group is firing, resolved or muted.
//!
//! - A finding's [`Subject`] is its service, contract, rule, path and value.
//! - A [`Group`] counts the findings that have the same subject.
//! - A group is *alerting* while it is firing at level warning or error.
//! - A [`Notification`] records that a group started or stopped alerting. It is committed together with the
//!   records that caused it, and `export::alert` delivers it. Notifications of new issues share the same queue.
//! - An *overflow group* counts the findings of one rule and level that have no group of their own, because
//!   `max_groups` is reached.
//!
//! The [`Tracker`] holds all groups, and makes every change to them.

mod ad_hoc;
mod counts;
mod group;
mod limits;
mod notification;
mod store_arguments;
mod subject;
#[cfg(test)]
mod tests;
mod tracked;
mod tracker;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use counts::counts_key;
pub use group::{Explained, Group, GroupState, Resolution, sort_worst_first};
pub use limits::TREND_HOURS;
pub use notification::{LAST_SEQUENCE_KEY, Notification, Topic, Transition, decode_sequence};
pub use store_arguments::StoreArguments;
pub use subject::Subject;
pub use tracked::{Tracked, decode_groups, decode_tracked};
pub use tracker::Tracker;

use crate::model::time::Period;

/// The error that the API and the CLI give for an unknown key.
pub const NO_SUCH_GROUP: &str = "no drift group has this key; `errd drift --level info` lists the keys";

/// The `[drift]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// A group resolves when errd has received nothing for it for this long.
    pub resolve_after: Period,
    /// Findings that would make a group past this many count into their rule's overflow group.
    pub max_groups: usize,
    /// errd was started with no config file. The stored groups may then belong to other settings and
    /// contracts than the ones in force, so the tracker does not end or evict them on that account.
    #[serde(skip)]
    pub is_config_missing: bool,
    /// For the commands that errd's log suggests when a group fires.
    #[serde(skip)]
    pub store_arguments: StoreArguments,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            resolve_after: Period(Duration::from_hours(24)),
            max_groups: 1000,
            is_config_missing: false,
            store_arguments: StoreArguments::default(),
        }
    }
}

/// Adds a duration to a time, stopping at the latest possible time. A configured duration can be any length.
pub fn saturating_add(time: jiff::Timestamp, duration: Duration) -> jiff::Timestamp {
    time.checked_add(duration).unwrap_or(jiff::Timestamp::MAX)
}
