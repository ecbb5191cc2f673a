//! The part of Loki's query API that Grafana's Loki data source uses. `docs/grafana.md` describes it for users.
//!
//! This is an adapter, and evaluates nothing itself. `logql` parses a query, and `selection` translates it to
//! errd's filter, with `labels` for what each name means. `lines` and `counts` then ask `lookup`, and write
//! the result as Loki does.

mod counts;
mod labels;
mod limits;
mod lines;
mod logql;
mod request;
mod selection;
#[cfg(test)]
mod tests;
mod time;
mod tokens;

use std::collections::BTreeSet;

use axum::body::Body;
use axum::extract::Path;
use axum::http::{HeaderValue, header};
use axum::response::Response;
use axum::routing::get;
use axum::{Extension, Json, Router};
use serde::Serialize;

pub use request::form_as_query_string;

use crate::limits::COUNTED_VALUES;
use crate::lookup::Scope;
use crate::server::Api;
use crate::server::problem::Problem;
use crate::source::http::Budget;
use counts::SampleForm;
use labels::LokiLabels;
use logql::{LogSelector, LogqlQuery};
use request::{LokiEndpoint, LokiRequest};
use time::{HOUR, PointTimes, RequestRange};

/// Grafana adds `/loki/api/v1/` to a data source's URL. One that ends in this answers for the whole fleet.
const FLEET_BASE: &str = "/fleet";
/// How far back a request with no `start` looks, as in Loki.
const QUERY_SINCE: i128 = HOUR;
const LIST_SINCE: i128 = 6 * HOUR;

/// `answers` is the memory budget's share for answers.
pub fn routes(answers: &Budget) -> Router<Api> {
    let for_scope = |scope| {
        Router::new()
            .route("/loki/api/v1/query", get(query).post(query))
            .route("/loki/api/v1/query_range", get(query_range).post(query_range))
            .route("/loki/api/v1/labels", get(label_names).post(label_names))
            .route("/loki/api/v1/label/{name}/values", get(label_values).post(label_values))
            .route("/loki/api/v1/series", get(series).post(series))
            .route_layer(Extension(LokiEndpoint { scope, answers: answers.clone() }))
    };
    for_scope(Scope::Local).nest(FLEET_BASE, for_scope(Scope::Fleet))
}

pub fn is_loki_path(path: &str) -> bool {
    path.strip_prefix(FLEET_BASE).unwrap_or(path).starts_with("/loki/")
}

/// Loki sends an error as plain text, and Grafana shows the body as it is. `response` has the status and the
/// headers of the problem.
pub fn error_response(problem: &Problem, response: Response) -> Response {
    let (mut parts, _) = response.into_parts();
    parts.headers.remove(header::CONTENT_LENGTH);
    parts.headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
    Response::from_parts(parts, Body::from(problem.detail.clone()))
}

#[derive(Serialize)]
struct LokiAnswer<T> {
    status: &'static str,
    data: T,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

impl<T> LokiAnswer<T> {
    fn new(data: T) -> Self {
        Self { status: "success", data, warnings: Vec::new() }
    }
}

/// Grafana reads this as a stream, and needs the type before the result.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct LokiResult<T> {
    result_type: &'static str,
    result: Vec<T>,
}

type ListAnswer<T> = Result<Json<LokiAnswer<BTreeSet<T>>>, Problem>;

async fn query(mut request: LokiRequest) -> Result<Response, Problem> {
    let time = request.params.parsed("time", time::instant)?;
    let times = PointTimes::only(time.unwrap_or_else(|| jiff::Timestamp::now().as_nanosecond()));
    match required_query(&mut request)? {
        LogqlQuery::Constant(value) => Ok(counts::constant(value, times, SampleForm::Vector)),
        LogqlQuery::Count(count) => counts::answer(&mut request, &count, times, SampleForm::Vector).await,
        LogqlQuery::Logs(_) => Err(Problem::bad_request(
            "a query for lines needs a time range; set its type to Range, or call /loki/api/v1/query_range",
        )),
    }
}

async fn query_range(mut request: LokiRequest) -> Result<Response, Problem> {
    let range = RequestRange::from_params(&mut request.params, QUERY_SINCE)?;
    let step = request.params.parsed("step", time::seconds_or_duration)?;
    match required_query(&mut request)? {
        LogqlQuery::Logs(selector) => lines::answer(&mut request, &selector, range).await,
        LogqlQuery::Count(count) => {
            counts::answer(&mut request, &count, PointTimes::covering(range, step)?, SampleForm::Matrix).await
        }
        LogqlQuery::Constant(value) => {
            Ok(counts::constant(value, PointTimes::covering(range, step)?, SampleForm::Matrix))
        }
    }
}

/// Lists every label that can be selected, whether or not a record has a value for it. Finding that out would
/// take a scan, because rollups hold only some of them.
async fn label_names(mut request: LokiRequest) -> ListAnswer<String> {
    let range = RequestRange::from_params(&mut request.params, LIST_SINCE)?;
    let tags = request.backend.tag_keys(&range.as_filter(), Some(limits::TAG_SAMPLE_RECORDS)).await?;
    Ok(Json(LokiAnswer::new(labels::offered(request.scope, &tags))))
}

async fn label_values(Path(name): Path<String>, mut request: LokiRequest) -> ListAnswer<String> {
    let range = RequestRange::from_params(&mut request.params, LIST_SINCE)?;
    let selector = request.params.parsed("query", selector)?.unwrap_or_default();
    let found = label_sets(&mut request, &selector, &[name], range).await?;
    Ok(Json(LokiAnswer::new(found.into_iter().flat_map(LokiLabels::into_values).collect())))
}

async fn series(mut request: LokiRequest) -> ListAnswer<LokiLabels> {
    let range = RequestRange::from_params(&mut request.params, LIST_SINCE)?;
    let mut selectors = Vec::new();
    for name in ["match[]", "match"] {
        while let Some(selector) = request.params.parsed(name, selector)? {
            selectors.push(selector);
        }
    }
    if selectors.len() > limits::SERIES_SELECTORS {
        let limit = limits::SERIES_SELECTORS;
        return Err(Problem::bad_request(format!("a request may have {limit} selectors; send several")));
    }
    if selectors.is_empty() {
        selectors.push(LogSelector::default());
    }
    let names = labels::of_streams(request.scope);
    let mut streams = BTreeSet::new();
    for selector in &selectors {
        streams.extend(label_sets(&mut request, selector, &names, range).await?);
        if streams.len() > COUNTED_VALUES {
            return Err(Problem::bad_request(format!("over {COUNTED_VALUES} series match; select fewer")));
        }
    }
    Ok(Json(LokiAnswer::new(streams)))
}

/// The combinations of these labels that the selected records have.
async fn label_sets(
    request: &mut LokiRequest,
    selector: &LogSelector,
    names: &[String],
    range: RequestRange,
) -> Result<Vec<LokiLabels>, Problem> {
    let Some(window) = range.as_window() else { return Ok(Vec::new()) };
    let counts = counts::count_by_labels(request, selector, names, window, COUNTED_VALUES).await?;
    Ok(counts.into_keys().collect())
}

fn required_query(request: &mut LokiRequest) -> Result<LogqlQuery, Problem> {
    let query = request.params.parsed("query", logql::parse)?;
    query.ok_or_else(|| Problem::bad_request("`query` is missing; write one such as {service=\"billing\"}"))
}

fn selector(text: &str) -> Result<LogSelector, String> {
    match logql::parse(text)? {
        LogqlQuery::Logs(selector) => Ok(selector),
        LogqlQuery::Count(_) | LogqlQuery::Constant(_) => {
            Err("write a selector, such as {service=\"billing\"}".into())
        }
    }
}
