//! The tracker, on a clock that the tests step.
