//! Discovery: finds the files that the patterns match, and the rotated files that belong with them.
//!
//! `pattern` parses paths and globs, and `walk` expands them. `rotation_name` says what a name suggests
//! about rotation. `listing` combines these into the list of files that `reconcile` works on.

pub mod listing;
pub mod pattern;
pub mod rotation_name;
pub mod walk;
