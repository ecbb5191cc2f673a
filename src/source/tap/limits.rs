//! The limits on a tap, each with its reason.

use std::time::Duration;

use crate::limits::{KIB, MIB};

/// Copies that wait to be checked. This covers several seconds of a service that fails every request.
pub const QUEUED_COPIES: usize = 8192;
/// The memory for one tap's copies and the records built from them.
pub const COPY_BYTES: usize = 32 * MIB;
/// Charged for each copy on top of its body: its path, its id and its place in the queue.
pub const COPY_OVERHEAD_BYTES: usize = KIB;
/// How long copies are collected before a commit, so that a failing service causes few disk flushes.
pub const BATCH_DELAY: Duration = Duration::from_millis(20);
/// How long the tap keeps reading an error response after its client has disconnected.
pub const FINISH_TIMEOUT: Duration = Duration::from_secs(5);
/// How long the upstream has to accept a connection. There is no timeout on its response.
pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long an unused upstream connection is kept: less than gunicorn's 2 s, the shortest usual
/// keep-alive, so that a request is not sent on a connection that is just being closed.
pub const UPSTREAM_IDLE_TIMEOUT: Duration = Duration::from_millis(1500);
/// Headers in one message. The parser needs a number, and its own 100 is less than servers allow.
pub const HEADERS: usize = 256;
