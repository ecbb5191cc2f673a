//! Messages, settings, pace and cursors.
