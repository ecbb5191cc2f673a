//! The bounds on a tap, each with its reason.

use std::time::Duration;

use crate::limits::{KIB, MIB};

/// Copies that wait to be checked: some seconds of a service that fails every request.
pub const QUEUED_COPIES: usize = 8192;
/// What one tap's copies, and the records made of them, may hold together.
pub const COPY_BYTES: usize = 32 * MIB;
/// Charged for each copy on top of its body: its path, its id and its place in the queue.
pub const COPY_OVERHEAD_BYTES: usize = KIB;
/// How long copies gather before a commit, so that a failing service costs few disk flushes.
pub const GATHER_TIME: Duration = Duration::from_millis(20);
/// How long the rest of an error is awaited after its client has left.
pub const FINISH_TIME: Duration = Duration::from_secs(5);
/// How long the upstream has to accept a connection. It may take any time to answer.
pub const CONNECT_TIME: Duration = Duration::from_secs(10);
/// How long an unused upstream connection is kept: less than gunicorn's 2 s, the shortest usual
/// keep-alive, so that a request is not sent on a connection that is just being closed.
pub const UPSTREAM_IDLE_TIME: Duration = Duration::from_millis(1500);
/// Headers in one message. The parser needs a number, and its own 100 is less than servers allow.
pub const HEADERS: usize = 256;
