//! The one table of metrics. `/metrics`, the OTLP export and the test of docs/metrics.md all read it.

use prometheus::proto::{self, LabelPair, Metric, MetricFamily, MetricType};

/// A metric with `N` labels. One whose name ends in `_total` is a counter, and any other is a gauge.
pub struct Family<const N: usize> {
    name: &'static str,
    labels: [&'static str; N],
    help: &'static str,
}

macro_rules! families {
    ($($constant:ident: $name:literal [$($label:literal),*] $help:literal;)*) => {
        $(pub const $constant: Family<{ <[&str]>::len(&[$($label),*]) }> =
            Family { name: $name, labels: [$($label),*], help: $help };)*

        #[cfg(test)]
        pub const ALL: &[(&str, &[&str])] = &[$(($name, &[$($label),*])),*];
    };
}

families! {
    ERRORS: "errd_errors_total" ["service", "contract", "category", "subtype"] "Error envelopes stored.";
    RECORDS: "errd_records_total" ["verdict"] "Records stored, by verdict.";
    FINDINGS: "errd_findings_total" ["contract", "rule", "level"] "Departures from a contract.";
    UNKNOWN_CODES: "errd_unknown_api_codes_total" ["contract", "code"]
        "Errors with an API code that their producer does not know.";
    DRIFT_GROUPS: "errd_drift_groups" ["level", "state"] "Drift groups in the store.";
    DRIFT_ALERTS: "errd_drift_alerts" ["rule", "level"] "Drift groups that are firing at warning level or above.";
    DRIFT_LAST_SEEN: "errd_drift_last_seen_timestamp_seconds" ["rule"]
        "When errd last received a finding of the rule, or 0.";
    INPUT_FAULTS: "errd_input_faults_total" ["kind"] "Input that was lost or could not be read.";
    SOURCES: "errd_sources" ["state"] "Files and other sources, by state.";
    SOURCE_LAG: "errd_source_lag_bytes" ["source", "service"] "Bytes that exist and are not yet read.";
    SOURCE_LAST_READ: "errd_source_last_read_timestamp_seconds" ["source", "service"]
        "When the source last gave bytes, or 0.";
    STORE_SIZE: "errd_store_size_bytes" [] "The store's size on disk.";
    STORE_RECORDS: "errd_store_records" [] "Records in the store.";
    STORE_OLDEST: "errd_store_oldest_timestamp_seconds" [] "When the oldest stored record was received, or 0.";
    STORE_WRITABLE: "errd_store_writable" [] "0 while the store is not accepting writes, else 1.";
    STORE_COMMITS: "errd_store_commits_total" ["result"] "Commits to the store.";
    DELIVERIES: "errd_deliveries_total" ["destination", "kind"]
        "Notifications, records or pushes that a destination accepted.";
    DELIVERY_FAILURES: "errd_delivery_failures_total" ["destination", "kind"] "Attempts to deliver that failed.";
    DELIVERY_DROPPED: "errd_delivery_dropped_total" ["destination", "kind"]
        "Notifications or records that were dropped permanently.";
    DELIVERY_PENDING: "errd_delivery_pending" ["destination", "kind"] "Notifications or records that wait to be sent.";
    DELIVERY_FAILING: "errd_delivery_failing" ["destination", "kind"] "1 if the latest attempt failed, else 0.";
    DELIVERY_LAST_SUCCESS: "errd_delivery_last_success_timestamp_seconds" ["destination", "kind"]
        "When the destination last accepted something, or 0.";
    CONTRACT_RELOADS: "errd_contract_reloads_total" ["result"] "Reloads of the contract files.";
    CONTRACT_RELOAD_FAILING: "errd_contract_reload_failing" []
        "1 while a bad contract file keeps the old contracts in use, else 0.";
    BUILD_INFO: "errd_build_info" ["version"] "Always 1.";
    START: "errd_start_timestamp_seconds" [] "When this errd started, and so when its counters were 0.";
}

impl<const N: usize> Family<N> {
    /// The family with these series, sorted by their labels.
    pub fn with_series<'a>(&self, series: impl IntoIterator<Item = ([&'a str; N], f64)>) -> MetricFamily {
        let is_counter = self.name.ends_with("_total");
        let mut series: Vec<_> = series.into_iter().collect();
        series.sort_unstable_by_key(|&(labels, _)| labels);
        let mut family = MetricFamily::default();
        family.set_name(self.name.into());
        family.set_help(self.help.into());
        family.set_field_type(if is_counter { MetricType::COUNTER } else { MetricType::GAUGE });
        family.set_metric(
            series.iter().map(|(labels, value)| self.metric(labels, *value, is_counter)).collect(),
        );
        family
    }

    fn metric(&self, values: &[&str; N], number: f64, is_counter: bool) -> Metric {
        let pair = |(&name, &value): (&&str, &&str)| {
            let mut pair = LabelPair::default();
            pair.set_name(name.into());
            pair.set_value(value.into());
            pair
        };
        let mut metric = Metric::from_label(self.labels.iter().zip(values).map(pair).collect());
        if is_counter {
            let mut counter = proto::Counter::default();
            counter.set_value(number);
            metric.set_counter(counter);
        } else {
            let mut gauge = proto::Gauge::default();
            gauge.set_value(number);
            metric.set_gauge(gauge);
        }
        metric
    }
}

impl Family<0> {
    pub fn with_value(&self, value: f64) -> MetricFamily {
        self.with_series([([], value)])
    }
}
