//! Counts records by labels, for charts and for the lists of series and of a label's values.

use std::collections::BTreeMap;

use axum::Json;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde::ser::{SerializeMap, Serializer};

use super::labels::{self, LokiLabels};
use super::logql::{CountExpression, LogSelector};
use super::request::{LokiRequest, TranslatedQuery};
use super::time::{MILLISECOND, PointTimes, SECOND};
use super::{LokiAnswer, LokiResult, limits};
use crate::model::{Filter, TimeWindows, WindowCounts};
use crate::server::problem::Problem;

/// For each set of labels that has any record, the count in each window.
pub type CountsByLabels = BTreeMap<LokiLabels, Vec<i64>>;

pub async fn count_by_labels(
    request: &mut LokiRequest,
    selector: &LogSelector,
    names: &[String],
    windows: TimeWindows,
    most_series: usize,
) -> Result<CountsByLabels, Problem> {
    let times = windows.applied_to(&Filter::default());
    let TranslatedQuery { filters, grouping } = request.translate(selector, names, &times).await?;
    let mut fields = Vec::new();
    for field in grouping.iter().filter_map(|(_, meaning)| meaning.field()) {
        if !fields.contains(&field) {
            fields.push(field);
        }
    }

    let mut counts = WindowCounts::new(fields.clone(), windows, most_series);
    for filter in filters {
        counts = request.backend.count_in_windows(filter, counts).await?;
        if counts.has_overflowed() {
            return Err(Problem::bad_request(format!(
                "the answer would have more than {most_series} series, or very long labels; select fewer \
                 records, sum by fewer labels or raise the step"
            )));
        }
    }

    // Two series can get the same labels, because two verdicts have one level.
    let mut by_labels = CountsByLabels::new();
    for (values, series_counts) in counts.into_series() {
        let mut labels = LokiLabels::new();
        for (name, meaning) in &grouping {
            let position = fields.iter().position(|field| meaning.field().as_ref() == Some(field));
            let value =
                meaning.value(position.and_then(|index| values.get(index)).map_or("", String::as_str));
            if !value.is_empty() {
                labels.insert(name.clone(), value.into());
            }
        }
        let sums = by_labels.entry(labels).or_insert_with(|| vec![0; windows.count]);
        for (sum, count) in sums.iter_mut().zip(series_counts) {
            *sum += count;
        }
    }
    Ok(by_labels)
}

/// Whether each series has a list of points, as `query_range` answers, or one, as `query` does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SampleForm {
    Matrix,
    Vector,
}

pub async fn answer(
    request: &mut LokiRequest,
    expression: &CountExpression,
    times: PointTimes,
    form: SampleForm,
) -> Result<Response, Problem> {
    let CountExpression { selector, range, is_rate, grouping } = expression;
    let names = grouping.clone().unwrap_or_else(|| labels::of_streams(request.scope));
    let most_series = limits::CHART_SERIES.min(limits::CHART_POINTS / times.count);
    let counts = count_by_labels(request, selector, &names, times.windows(*range)?, most_series).await?;

    let divisor = if *is_rate { *range as f64 / SECOND as f64 } else { 1.0 };
    let series = counts.into_iter().map(|(labels, counts)| {
        // As in Loki, a window with no records has no point.
        let value = |count: i64| if count > 0 { count as f64 / divisor } else { f64::NAN };
        SampleSeries { labels, times, values: counts.into_iter().map(value).collect(), form }
    });
    Ok(respond(series.collect(), form))
}

pub fn constant(value: f64, times: PointTimes, form: SampleForm) -> Response {
    respond(
        vec![SampleSeries { labels: LokiLabels::new(), times, values: vec![value; times.count], form }],
        form,
    )
}

fn respond(result: Vec<SampleSeries>, form: SampleForm) -> Response {
    let result_type = if form == SampleForm::Matrix { "matrix" } else { "vector" };
    Json(LokiAnswer::new(LokiResult { result_type, result })).into_response()
}

struct SampleSeries {
    labels: LokiLabels,
    times: PointTimes,
    /// One for each time. NaN stands for no point.
    values: Vec<f64>,
    form: SampleForm,
}

/// The points are built one series at a time, because they are many times larger than the values.
impl Serialize for SampleSeries {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let present = self.values.iter().enumerate().filter(|(_, value)| !value.is_nan());
        let points: Vec<_> =
            present.map(|(index, value)| (seconds(self.times.time(index)), value.to_string())).collect();
        let mut map = serializer.serialize_map(Some(2))?;
        map.serialize_entry("metric", &self.labels)?;
        match self.form {
            SampleForm::Matrix => map.serialize_entry("values", &points)?,
            SampleForm::Vector => map.serialize_entry("value", &points.first())?,
        }
        map.end()
    }
}

/// A point's time is a number of seconds, with a fraction only if it needs one.
fn seconds(nanoseconds: i128) -> serde_json::Value {
    let milliseconds = nanoseconds.div_euclid(MILLISECOND) as i64;
    if milliseconds % 1000 == 0 {
        (milliseconds / 1000).into()
    } else {
        (milliseconds as f64 / 1000.0).into()
    }
}
