//! Decides when files are checked, and lets the thread sleep in between.
//!
//! `watcher` receives file system notifications, `schedule` says when to poll and when to rescan, and
//! `wakeup` ends a sleep early. Notifications only make errd check sooner. Every change is also found by
//! polling, so a lost notification delays a record but does not lose it.

pub mod schedule;
pub mod wakeup;
pub mod watcher;
