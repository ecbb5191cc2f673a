//! The bounds on shipping to a fleet and querying it, with their reasons.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::limits::{KIB, MIB};

/// Records in one insert. ClickHouse likes few large inserts; the store also caps a read at a few MB.
pub const BATCH_RECORDS: usize = 10_000;
/// The time allowed for making a connection.
pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// The time allowed for one insert or query. A count over billions of rows can take most of this.
pub const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
/// How long a connection is kept for reuse. ClickHouse closes idle ones after as little as 3 s.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(2);
/// The size of one response. A full page of real records is about 1 MB.
pub const RESPONSE_BYTES: usize = 256 * MIB;
/// The part of ClickHouse's error text that is shown; the rest is stack traces and copies of rows.
pub const ERROR_BYTES: usize = KIB / 2;
/// The instances that are listed for one drift group. The group's count includes those that are not listed.
pub const GROUP_INSTANCES: usize = 1000;
/// The allowed values of `retention`. A limit of ten years keeps every expiry date before 2106, where
/// ClickHouse's dates wrap round to the past.
pub const RETENTION: RangeInclusive<Duration> = Duration::from_hours(1)..=Duration::from_hours(3650 * 24);
