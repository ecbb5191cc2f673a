//! The limits on series, and that the docs and the shipped rules match the table of metrics.

use std::sync::Arc;

use prometheus::proto::MetricFamily;

use super::counts::RecordCounters;
use super::{family, limits, state};
use crate::contract::Contracts;
use crate::health::{Health, SourceState, SourceStatus};
use crate::model::{Envelope, Origin, Record};
use crate::pipeline::Engine;
use crate::redact::{self, Redactor};

fn counts(max_series: usize) -> RecordCounters {
    let redactor = Redactor::new(&redact::Settings::default()).unwrap();
    RecordCounters::new(max_series, &Arc::new(Engine::new(Contracts::load(&[]).unwrap(), redactor)))
}

fn error(service: &str, subtype: &str) -> Record {
    Record {
        contract: Some("lark-cli".into()),
        category: Some("api".into()),
        subtype: Some(subtype.into()),
        ..Record::new(Arc::new(Origin::new("http", Some(service.into()))), Envelope::Json("{}".into()))
    }
}

/// Each series as its label values, joined with spaces.
fn series(family: &MetricFamily) -> Vec<(String, f64)> {
    let read = |metric: &prometheus::proto::Metric| {
        let labels: Vec<_> = metric.get_label().iter().map(|label| label.value()).collect();
        (labels.join(" "), metric.get_counter().get_value() + metric.get_gauge().get_value())
    };
    family.get_metric().iter().map(read).collect()
}

fn counted_errors(counts: &RecordCounters) -> Vec<(String, f64)> {
    series(&counts.families()[0]).into_iter().filter(|&(_, count)| count > 0.0).collect()
}

#[test]
fn free_text_folds_and_names_do_not() {
    let mut counts = counts(100);
    for subtype in ["not_found", "not_found", "ad_hoc_x", "user 1 is gone", "user 2 is gone"] {
        counts.observe(&error("My App", subtype));
    }
    let want = [("_other", 2.0), ("ad_hoc_x", 1.0), ("not_found", 2.0)];
    assert_eq!(counted_errors(&counts), want.map(|(it, count)| (format!("My App lark-cli api {it}"), count)));
}

#[test]
fn past_the_cap_totals_stay_exact_and_declared_pairs_keep_their_series() {
    let mut counts = counts(20);
    (0..1000).for_each(|number| counts.observe(&error("sync", &format!("v{number}"))));
    counts.observe(&error("late", "not_found"));
    let errors = counted_errors(&counts);
    assert!(errors.len() <= 21, "{errors:?}");
    assert_eq!(errors.iter().map(|(_, count)| count).sum::<f64>(), 1001.0);
    assert!(errors.contains(&("sync lark-cli api _other".into(), 982.0)));
    assert!(errors.contains(&("late lark-cli api not_found".into(), 1.0)));
}

#[test]
fn zero_series_have_a_budget_of_their_own() {
    let mut counts = counts(20);
    (0..2000).for_each(|number| counts.declare(&format!("s{number}"), "lark-cli"));
    assert_eq!(counts.families()[0].get_metric().len(), limits::ZERO_SERIES);
    (0..100).for_each(|number| counts.observe(&error(&format!("late{number}"), "not_found")));
    let errors = counted_errors(&counts);
    assert!(errors.contains(&("late0 lark-cli api not_found".into(), 1.0)));
    assert!(errors.contains(&("_other lark-cli _other _other".into(), 80.0)), "{errors:?}");
}

#[test]
fn two_thousand_files_make_few_series_with_an_exact_lag() {
    let health = Health::default();
    for number in 0..2000 {
        health.set_source(SourceStatus {
            name: format!("{number}.log"),
            service: None,
            state: SourceState::Reading,
            detail: None,
            read_bytes: 0,
            lag_bytes: 3,
            records: 0,
            last_read: None,
        });
    }
    let lag = series(&state::input(&health.snapshot())[2]);
    assert_eq!((lag.len(), lag.iter().map(|(_, bytes)| bytes).sum()), (limits::SOURCE_SERIES + 1, 6000.0));
}

#[test]
fn the_docs_list_every_metric_with_its_labels_and_no_other() {
    let rows = include_str!("../../../docs/metrics.md").lines().filter(|line| line.starts_with("| `errd_"));
    let documented: Vec<Vec<_>> = rows
        .map(|row| {
            row.split('|').skip(1).take(2).flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect()
        })
        .collect();
    let exported: Vec<_> = family::ALL.iter().map(|(name, labels)| [&[*name], *labels].concat()).collect();
    assert_eq!(documented, exported);
}

#[test]
fn the_shipped_rules_use_only_metrics_that_exist() {
    let words = include_str!("../../../deploy/prometheus/rules.yml")
        .split(|character: char| !character.is_ascii_alphanumeric() && !"_:".contains(character));
    let used: Vec<_> = words.filter(|word| word.starts_with("errd_")).collect();
    assert!(!used.is_empty());
    for metric in used {
        assert!(family::ALL.iter().any(|&(name, _)| name == metric), "{metric}");
    }
}
