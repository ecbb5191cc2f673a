//! Answers a query for lines. A line is a record's JSON, at the record's event time.

use std::collections::BTreeMap;

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use super::labels::{self, LabelMeaning, LokiLabels};
use super::limits;
use super::logql::{LogSelector, MatchOperator};
use super::request::LokiRequest;
use super::time::RequestRange;
use super::{LokiAnswer, LokiResult};
use crate::model::{Filter, Query, Record, Sort, TimeCursor};
use crate::server::problem::Problem;

#[derive(Serialize)]
struct LokiStream {
    stream: LokiLabels,
    /// Each line after its time, in nanoseconds.
    values: Vec<[String; 2]>,
}

struct LokiLine {
    labels: LokiLabels,
    json: String,
}

impl LokiLine {
    fn of(record: &Record) -> Result<Self, Problem> {
        let json = serde_json::to_string(record);
        let json = json.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
        Ok(Self { labels: labels::of_line(record), json })
    }

    fn bytes(&self) -> usize {
        let label_bytes =
            |(name, value): (&String, &String)| 2 * size_of::<String>() + name.len() + value.len();
        self.json.len() + self.labels.iter().map(label_bytes).sum::<usize>()
    }
}

/// The lines that come first in the requested direction, among those of all the filters.
struct FirstLines {
    sort: Sort,
    limit: usize,
    lines: BTreeMap<TimeCursor, LokiLine>,
    bytes: usize,
    /// The first line that did not fit. No line after it may be kept, or the answer would have a gap.
    cutoff: Option<TimeCursor>,
}

impl FirstLines {
    fn admits(&self, place: TimeCursor) -> bool {
        self.cutoff
            .is_none_or(|cutoff| if self.sort == Sort::Oldest { place < cutoff } else { place > cutoff })
    }

    fn add(&mut self, place: TimeCursor, line: LokiLine) {
        self.bytes += line.bytes();
        self.lines.insert(place, line);
        while self.lines.len() > self.limit || self.bytes > limits::LINES_BYTES {
            let last = if self.sort == Sort::Oldest { self.lines.pop_last() } else { self.lines.pop_first() };
            let Some((place, line)) = last else { break };
            self.bytes -= line.bytes();
            self.cutoff = Some(place);
        }
    }

    /// Reads the filter's records, page by page, until no further one could be kept.
    async fn add_matches(&mut self, request: &mut LokiRequest, filter: Filter) -> Result<(), Problem> {
        let mut query = Query { filter, sort: self.sort, limit: self.limit, cursor: None };
        while query.limit > 0 {
            let page = request.backend.query_with_any_keys(query.clone()).await?;
            let bytes_before = self.bytes;
            let mut has_room = true;
            for record in &page.records {
                let place = TimeCursor::of(record);
                has_room = self.admits(place);
                if !has_room {
                    break;
                }
                self.add(place, LokiLine::of(record)?);
            }
            request.lease.grow(self.bytes.saturating_sub(bytes_before))?;
            if !has_room || page.next.is_none() {
                break;
            }
            query.limit = query.limit.saturating_sub(page.records.len());
            query.cursor = page.next;
        }
        Ok(())
    }

    fn warnings(&self) -> Vec<String> {
        if self.cutoff.is_none() || self.lines.len() == self.limit {
            return Vec::new();
        }
        let (count, size) = (self.lines.len(), limits::LINES_BYTES >> 20);
        vec![format!(
            "errd stopped after {count} lines, at its limit of {size} MiB; shorten the range for the rest"
        )]
    }

    /// `selected` are added to every stream's labels.
    fn into_streams(self, selected: &LokiLabels) -> Vec<LokiStream> {
        let mut lines = Vec::from_iter(self.lines);
        if self.sort != Sort::Oldest {
            lines.reverse();
        }
        let mut streams = BTreeMap::<LokiLabels, Vec<[String; 2]>>::new();
        for (place, LokiLine { labels, json }) in lines {
            streams.entry(labels).or_default().push([place.time.as_nanosecond().to_string(), json]);
        }
        let with_selected = |(mut stream, values): (LokiLabels, _)| {
            stream.extend(selected.clone());
            LokiStream { stream, values }
        };
        streams.into_iter().map(with_selected).collect()
    }
}

pub async fn answer(
    request: &mut LokiRequest,
    selector: &LogSelector,
    range: RequestRange,
) -> Result<Response, Problem> {
    let limit = match request.params.number("limit")? {
        None | Some(0) => limits::DEFAULT_LINES,
        Some(limit) if limit <= limits::LINES => limit,
        Some(_) => return Err(Problem::bad_request(format!("`limit` may be {} at most", limits::LINES))),
    };
    let sort = request.params.parsed("direction", |text| match text.to_ascii_lowercase().as_str() {
        "forward" => Ok(Sort::Oldest),
        "backward" => Ok(Sort::Time),
        _ => Err("write forward or backward"),
    })?;
    let sort = sort.unwrap_or(Sort::Time);
    if request.params.parsed("interval", super::time::seconds_or_duration)?.is_some_and(|gap| gap > 0) {
        return Err(Problem::bad_request("errd does not thin out lines; leave `interval` out"));
    }

    let times = range.as_filter();
    let mut first = FirstLines { sort, limit, lines: BTreeMap::new(), bytes: 0, cutoff: None };
    for filter in request.translate(selector, &[], &times).await?.filters {
        first.add_matches(request, Filter { since: times.since, until: times.until, ..filter }).await?;
    }
    let warnings = first.warnings();
    let data = LokiResult { result_type: "streams", result: first.into_streams(&selected_labels(selector)) };
    Ok(Json(LokiAnswer { warnings, ..LokiAnswer::new(data) }).into_response())
}

/// The labels that the selector gives one value, such as `request_id="a"`. In Loki a line has every label by
/// which it was selected.
fn selected_labels(selector: &LogSelector) -> LokiLabels {
    let mut labels = LokiLabels::new();
    for matcher in &selector.matchers {
        let is_label = LabelMeaning::built_in(&matcher.name) != Some(LabelMeaning::Missing);
        // A long value would be repeated in every stream.
        let is_short = (1..=crate::limits::NAME_BYTES).contains(&matcher.value.len());
        if is_label && is_short && matcher.operator == MatchOperator::EQUAL {
            labels.insert(matcher.name.clone(), matcher.value.clone());
        }
    }
    labels
}
