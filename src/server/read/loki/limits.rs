//! The bounds on Loki queries, each with its reason.

use crate::limits::{KIB, MIB};

/// The text of one query. A dashboard's variable with a few hundred pods selected fits.
pub const QUERY_BYTES: usize = 16 * KIB;
/// The body of a POST, which holds a query in percent-encoding and a few short parameters.
pub const FORM_BYTES: usize = 3 * QUERY_BYTES + KIB;
/// Line filters and regular expressions in one query. Each is compiled, and takes memory while the query runs.
pub const REGEXES: usize = 16;
/// Labels in one `by (...)`. It is more than a stream has.
pub const GROUPED_LABELS: usize = 32;
/// Ids in `request_id=~"a|b|c"` that are looked up in the index one by one. A longer list is a scan.
pub const INDEXED_IDS: usize = 100;
/// Selectors in one request for series. Grafana sends one.
pub const SERIES_SELECTORS: usize = 10;

/// Lines in an answer when the request names no limit, and the most that it may ask for. Both are Loki's.
pub const DEFAULT_LINES: usize = 100;
pub const LINES: usize = 5000;
/// The lines of one answer together. The most lines fit if they have 3 KB each, and real ones have about 1 KB.
pub const LINES_BYTES: usize = 16 * MIB;

/// Steps in a chart. It is Loki's limit, which Grafana keeps to when it chooses a step.
pub const STEPS: i128 = 11_000;
/// Series in a chart, as in Loki.
pub const CHART_SERIES: usize = 500;
/// Series times steps, so a chart of more than 1,200 steps may have fewer series. A count takes 8 bytes while
/// the query runs, and about 20 in the answer.
pub const CHART_POINTS: usize = 600_000;

/// The records in which a fleet looks for the names of tags, for the list of labels. The list only feeds
/// Grafana's suggestions, and must not cost a scan of the fleet each time an editor opens.
pub const TAG_SAMPLE_RECORDS: u64 = 100_000;
