//! What every Loki route starts from: its parameters, its backend and its share of memory.

use std::collections::BTreeSet;

use axum::body::Body;
use axum::extract::{FromRequestParts, Request, State};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::Response;
use tokio::time::{Instant, timeout_at};

use super::labels::LabelMeaning;
use super::limits;
use super::logql::LogSelector;
use super::selection::{self, RecordSelection};
use crate::limits::REGEX_BYTES;
use crate::lookup::{QueryBackend, Scope};
use crate::model::{Filter, Name};
use crate::server::Api;
use crate::server::io::transfer_deadline;
use crate::server::problem::Problem;
use crate::server::query_string::Params;
use crate::source::http::{Budget, Lease};

/// The router adds this to each request, according to its base URL.
#[derive(Clone)]
pub struct LokiEndpoint {
    pub scope: Scope,
    /// The memory budget's share for answers.
    pub answers: Budget,
}

pub struct LokiRequest {
    /// Unknown parameters are ignored, as Loki ignores them. Its clients send the same ones to every route.
    pub params: Params,
    pub scope: Scope,
    pub backend: QueryBackend,
    /// Covers what the request holds while it waits for the store or the fleet.
    pub lease: Lease,
}

impl FromRequestParts<Api> for LokiRequest {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self, Problem> {
        let endpoint = parts.extensions.get::<LokiEndpoint>().cloned();
        let LokiEndpoint { scope, answers } = endpoint.expect("the router adds it to every request");
        let params = Params::from_request_parts(parts, api).await?;
        Ok(Self { params, scope, backend: api.lookup.backend(scope)?, lease: answers.lease() })
    }
}

/// A query in errd's terms.
pub struct TranslatedQuery {
    /// No record matches more than one. They have no time range.
    pub filters: Vec<Filter>,
    /// The labels to count by.
    pub grouping: Vec<(String, LabelMeaning)>,
}

impl LokiRequest {
    /// `times` is a filter with the query's time range, in which a name that may be a tag's is looked for.
    pub async fn translate(
        &mut self,
        selector: &LogSelector,
        grouped_names: &[String],
        times: &Filter,
    ) -> Result<TranslatedQuery, Problem> {
        let mut names = selector.matchers.iter().map(|matcher| &matcher.name).chain(grouped_names);
        let may_name_tags = names.any(|name| LabelMeaning::built_in(name).is_none());
        let tags: BTreeSet<Name> =
            if may_name_tags { self.backend.tag_keys(times, None).await? } else { BTreeSet::new() };

        let selection = RecordSelection::new(selector, &tags).map_err(Problem::bad_request)?;
        self.lease.grow(selection.regexes * REGEX_BYTES)?;
        let mut grouping = Vec::new();
        for name in grouped_names {
            let meaning = selection::meaning_in(selector, name, &tags).map_err(Problem::bad_request)?;
            grouping.push((name.clone(), meaning));
        }
        Ok(TranslatedQuery { filters: selection.into_filters(), grouping })
    }
}

/// Loki takes a long query as a form in a POST. This middleware turns that into the equivalent GET, so that
/// the routes read one kind of request, and a query of either kind stops when its client leaves.
pub async fn form_as_query_string(
    State(heads): State<Budget>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    if request.method() != Method::POST {
        return Ok(next.run(request).await);
    }
    let mut lease = heads.lease();
    lease.grow(limits::FORM_BYTES)?;
    let (mut parts, body) = request.into_parts();
    let deadline = transfer_deadline(Instant::now(), limits::FORM_BYTES);
    let Ok(form) = timeout_at(deadline, axum::body::to_bytes(body, limits::FORM_BYTES)).await else {
        return Err(Problem::new(StatusCode::REQUEST_TIMEOUT, "the form came too slowly; send it again"));
    };
    let too_long = || {
        let limit = limits::FORM_BYTES >> 10;
        Problem::bad_request(format!("the form is over {limit} KiB or was cut short; send a shorter query"))
    };
    let form = form.map_err(|_| too_long())?;
    // A client may leave characters such as `"` unescaped in a form, but a URL cannot hold them.
    let pairs: Vec<(String, String)> = serde_urlencoded::from_bytes(&form).map_err(Problem::bad_request)?;
    let escaped = serde_urlencoded::to_string(pairs).map_err(Problem::bad_request)?;
    let target = format!("{}?{escaped}&{}", parts.uri.path(), parts.uri.query().unwrap_or_default());
    parts.uri = target.parse().map_err(|_| too_long())?;
    parts.method = Method::GET;
    Ok(next.run(Request::from_parts(parts, Body::empty())).await)
}
