//! The limits on series, each with its reason. `metrics.max_series` limits those that come from input.

/// Series that start at 0 for contracts' declared pairs: enough for dozens of services that use the
/// largest built-in contract.
pub const ZERO_SERIES: usize = 5000;
/// One in this many of `max_series` is kept for `_other` series that still name their service and category.
pub const FOLDED_SHARE: usize = 10;
/// Sources with series of their own. A node's pod logs are about as many; the rest are summed as `_other`.
pub const SOURCE_SERIES: usize = 200;
