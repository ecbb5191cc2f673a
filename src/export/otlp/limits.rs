//! The limits on the OTLP export, each with its reason.

use std::time::Duration;

use crate::limits::{KIB, MIB};

/// Records in one request: the batch size of OpenTelemetry's own SDKs.
pub const BATCH_RECORDS: usize = 512;
/// The least time between two requests with records, unless there is a backlog.
pub const RECORDS_INTERVAL: Duration = Duration::from_secs(1);
/// The total size of the envelopes in a request with several records. gRPC servers take 4 MiB by default.
pub const BATCH_BYTES: usize = 2 * MIB;
/// A text attribute of a log. The body always holds the whole envelope.
pub const ATTRIBUTE_BYTES: usize = 16 * KIB;
/// The part of a collector's response that is read. It holds a count and a sentence.
pub const RESPONSE_BYTES: usize = 64 * KIB;
/// Series of one counter. The SDK's default of 2,000 is below what `/metrics` can hold.
pub const COUNTER_SERIES: usize = 50_000;
/// Attempts at the last push of metrics, so that a dead collector does not use up the whole shutdown.
pub const LAST_PUSH_ATTEMPTS: u32 = 3;
