//! Which routes each listener serves, and the middleware around them.
//!
//! From the outside in, a request passes `finalize_response`, `charge_head`, the origin check and the token
//! check. The probes (`/healthz` and `/readyz`) pass only the first.

use std::sync::Arc;

use axum::body::HttpBody;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, Version, header};
use axum::middleware::{Next, from_fn, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};

use super::access::{OriginPolicy, Permission, Tokens, require_own_origin, require_token};
use super::answer::guard_query;
use super::drain_body::BodyDrain;
use super::otlp::OtlpEncoding;
use super::problem::Problem;
use super::read::loki;
use super::upload::Capacity;
use super::{Api, envelopes, exec_batch, openapi, otlp, page, read};
use crate::source::SourceOptions;
use crate::source::http::{Budget, limits};
use crate::source::otlp::OtlpReceiver;

/// The routes, with the state that all listeners share.
pub struct Routes {
    api: Api,
    ingest: Router<Api>,
    /// The shares of the memory budget for unread answers, and for the heads of requests in progress.
    answers: Budget,
    heads: Budget,
}

impl Routes {
    /// `default_options` apply to ingest requests that name no contract or service. `memory` is the total
    /// budget.
    pub fn new(api: Api, default_options: SourceOptions, receiver: OtlpReceiver, memory: &Budget) -> Self {
        let ingest =
            envelopes::routes(receiver.clone()).merge(otlp::routes(receiver)).merge(exec_batch::routes());
        let ingest = ingest.layer(Extension(default_options)).layer(Extension(Capacity::new(memory)));
        let answers = memory.share(limits::ANSWERS_BYTES, limits::ANSWER_RESERVE_BYTES);
        Self { api, ingest, answers, heads: memory.share(limits::HEADS_BYTES, 0) }
    }

    /// Every route. The CLI's Unix socket passes no `origin_policy`, because no browser can reach it.
    pub fn all(&self, tokens: Tokens, origin_policy: Option<OriginPolicy>) -> Router {
        let tokens = Arc::new(tokens);
        let require = |permission| from_fn_with_state((tokens.clone(), permission), require_token);
        let queries = self.guard_queries(read::routes().route("/metrics", get(metrics)));
        let read_form = from_fn_with_state(self.heads.clone(), loki::form_as_query_string);
        let queries = queries.merge(self.guard_queries(loki::routes(&self.answers)).route_layer(read_form));
        let routes = Router::new()
            .merge(self.ingest.clone().route_layer(require(Permission::Ingest)))
            .merge(queries.route_layer(require(Permission::Full)))
            .merge(page::routes())
            .merge(openapi::routes())
            .fallback(async || not_found("/openapi.json lists the routes"));
        self.with_middleware(routes, origin_policy)
    }

    /// The routes of the `--metrics-listen` port.
    pub fn metrics_only(&self, origin_policy: OriginPolicy) -> Router {
        let fallback = async || not_found("this port serves only /metrics, /healthz and /readyz");
        let routes = self.guard_queries(Router::new().route("/metrics", get(metrics)));
        self.with_middleware(routes.fallback(fallback), Some(origin_policy))
    }

    /// The routes for connections over the limit. Probes still succeed, so that Kubernetes does not restart
    /// an errd that is only busy.
    pub fn over_limit(&self, limit: usize) -> Router {
        let refuse = async move || {
            Problem::unavailable(format!(
                "errd has {limit} connections open; reuse one, or try again shortly"
            ))
        };
        self.with_middleware(Router::new().fallback(refuse), None)
    }

    fn guard_queries(&self, routes: Router<Api>) -> Router<Api> {
        routes.route_layer(from_fn_with_state(self.answers.clone(), guard_query))
    }

    /// Adds the middleware and the probes. The probes go outside the access checks, because a kubelet sends
    /// no token and uses the pod's address as `Host`.
    fn with_middleware(&self, mut routes: Router<Api>, origin_policy: Option<OriginPolicy>) -> Router {
        if let Some(origin_policy) = origin_policy {
            routes = routes.layer(from_fn_with_state(Arc::new(origin_policy), require_own_origin));
        }
        let routes = routes.layer(from_fn_with_state(self.heads.clone(), charge_head));
        let routes = routes.route("/healthz", get(async || "ok\n")).route("/readyz", get(ready));
        // This layer wraps the whole router, so that it also sees the router's own 404 and 405 responses.
        Router::new().fallback_service(routes.with_state(self.api.clone())).layer(from_fn(finalize_response))
    }
}

/// Charges a request's line and headers for as long as it is in progress. Each HTTP/2 connection can have a
/// hundred requests waiting, so the limit on connections does not bound them.
async fn charge_head(
    State(budget): State<Budget>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
    let headers: usize =
        request.headers().iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
    let mut lease = budget.lease();
    lease.grow(limits::REQUEST_OVERHEAD_BYTES + target + headers)?;
    Ok(next.run(request).await)
}

async fn metrics(State(api): State<Api>) -> Result<Response, Problem> {
    let text = tokio::task::spawn_blocking(move || api.metrics.render()).await?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response())
}

async fn ready(State(api): State<Api>) -> Result<&'static str, Problem> {
    match api.context.health.store_error() {
        None => Ok("ok\n"),
        // The cause is left out, because it names paths and this route needs no token.
        Some(_) => Err(Problem::unavailable("the store is not accepting writes; `errd status` says why")),
    }
}

fn not_found(advice: &str) -> Problem {
    Problem::new(StatusCode::NOT_FOUND, format!("there is no such route; {advice}"))
}

/// Puts every error response in the format that its client expects (a problem document, OTLP's status or
/// Loki's plain text), and adds the security headers to every response.
async fn finalize_response(mut request: Request, next: Next) -> Response {
    let has_body = !request.body().is_end_stream();
    let body_drain = if has_body && request.version() == Version::HTTP_2 {
        Some(BodyDrain::attach(request.body_mut()))
    } else {
        None
    };
    let method = request.method().clone();
    let otlp_encoding = OtlpEncoding::for_errors(&request);
    let is_for_loki = loki::is_loki_path(request.uri().path());

    let mut response = next.run(request).await;
    if response.status().as_u16() >= 400 {
        if response.extensions().get::<Problem>().is_none() {
            response = as_problem(response, &method).await;
        }
        if let Some(problem) = response.extensions_mut().remove::<Problem>() {
            if is_for_loki {
                response = loki::error_response(&problem, response);
            } else if let Some(encoding) = otlp_encoding {
                response = encoding.error_response(&problem, response);
            }
        }
        if let Some(body_drain) = body_drain {
            body_drain.drain().await;
        } else if has_body {
            // On HTTP/1 the unread part of the body would be parsed as the next request, so the connection
            // cannot be reused.
            response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
    }
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert("cross-origin-resource-policy", HeaderValue::from_static("same-origin"));
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    response
}

/// Converts an error that axum produced itself, which is plain text or empty, to a problem document.
async fn as_problem(response: Response, method: &Method) -> Response {
    let (parts, body) = response.into_parts();
    let allow = parts.headers.get(header::ALLOW);
    let detail = match allow.and_then(|allow| allow.to_str().ok()) {
        Some(allowed) => format!("this route does not take {method}; use {}", allowed.replace(',', " or ")),
        None => {
            let text = axum::body::to_bytes(body, limits::HEAD_BYTES).await.unwrap_or_default();
            String::from_utf8_lossy(&text).into_owned()
        }
    };
    let mut response = Problem::new(parts.status, detail).into_response();
    if let Some(allow) = allow {
        response.headers_mut().insert(header::ALLOW, allow.clone());
    }
    response
}
