//! Which routes each listener serves, and what stands in front of them.

use std::sync::Arc;

use axum::body::HttpBody;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, Version, header};
use axum::middleware::{Next, from_fn, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};

use super::access::{Right, Site, Tokens, require_own_site, require_token};
use super::otlp::OtlpEncoding;
use super::problem::Problem;
use super::unread::Unread;
use super::upload::Capacity;
use super::{Api, envelopes, exec_batch, openapi, otlp, page, read};
use crate::source::SourceOptions;
use crate::source::http::limits;
use crate::source::otlp::OtlpReceiver;

/// The routes, with the state that all listeners share.
pub struct Routes {
    api: Api,
    ingest: Router<Api>,
}

impl Routes {
    /// `binding` is for requests that name no contract or service.
    pub fn new(api: Api, binding: SourceOptions, receiver: OtlpReceiver) -> Self {
        let ingest = envelopes::routes().merge(otlp::routes(receiver)).merge(exec_batch::routes());
        let ingest = ingest.layer(Extension(binding)).layer(Extension(Capacity::new()));
        Self { api, ingest }
    }

    /// Everything. The CLI's socket has no `site`, since no browser can reach it.
    pub fn all(&self, tokens: Tokens, site: Option<Site>) -> Router {
        let tokens = Arc::new(tokens);
        let needs = |right| from_fn_with_state((tokens.clone(), right), require_token);
        let routes = Router::new()
            .merge(self.ingest.clone().route_layer(needs(Right::Ingest)))
            .merge(read::routes().route("/metrics", get(metrics)).route_layer(needs(Right::Full)))
            .merge(page::routes())
            .merge(openapi::routes())
            .fallback(async || not_found("/openapi.json lists the routes"));
        self.finish(routes, site)
    }

    pub fn metrics_only(&self, site: Site) -> Router {
        let elsewhere = async || not_found("this port serves only /metrics, /healthz and /readyz");
        self.finish(Router::new().route("/metrics", get(metrics)).fallback(elsewhere), Some(site))
    }

    /// For connections past the limit. Probes still pass: a busy errd is not a dead one.
    pub fn crowded(&self) -> Router {
        let refuse = async || {
            let limit = limits::CONNECTIONS;
            Problem::unavailable(format!(
                "errd has {limit} connections open; reuse one, or try again shortly"
            ))
        };
        self.finish(Router::new().fallback(refuse), None)
    }

    /// Adds the probes outside every check, since a kubelet sends no token and the pod's address as `Host`.
    fn finish(&self, mut routes: Router<Api>, site: Option<Site>) -> Router {
        if let Some(site) = site {
            routes = routes.layer(from_fn_with_state(Arc::new(site), require_own_site));
        }
        let routes = routes.route("/healthz", get(async || "ok\n")).route("/readyz", get(ready));
        // Around the whole router, so that it also sees what the router itself answers.
        Router::new().fallback_service(routes.with_state(self.api.clone())).layer(from_fn(polish))
    }
}

async fn metrics(State(api): State<Api>) -> Result<Response, Problem> {
    let text = tokio::task::spawn_blocking(move || api.metrics.render()).await?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response())
}

async fn ready(State(api): State<Api>) -> Result<&'static str, Problem> {
    match api.context.health.store_error() {
        None => Ok("ok\n"),
        // The cause names paths, and this route needs no token.
        Some(_) => Err(Problem::unavailable("the store takes no writes; `errd status` says why")),
    }
}

fn not_found(advice: &str) -> Problem {
    Problem::new(StatusCode::NOT_FOUND, format!("there is no such route; {advice}"))
}

/// Gives every refusal the form that its client expects, and every answer its protective headers.
async fn polish(mut request: Request, next: Next) -> Response {
    let has_body = !request.body().is_end_stream();
    let unread = (has_body && request.version() == Version::HTTP_2).then(|| Unread::of(request.body_mut()));
    let (method, transport) = (request.method().clone(), OtlpEncoding::of(&request));
    let mut response = next.run(request).await;
    if response.status().as_u16() >= 400 {
        if response.extensions().get::<Problem>().is_none() {
            response = as_problem(response, &method).await;
        }
        if let Some((transport, problem)) = transport.zip(response.extensions_mut().remove::<Problem>()) {
            response = transport.refuse(&problem, response);
        }
        if let Some(unread) = unread {
            unread.discard().await;
        } else if has_body {
            // What is left of the body stands where the next request would.
            response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
    }
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert("cross-origin-resource-policy", HeaderValue::from_static("same-origin"));
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    response
}

/// The router's and its extractors' own refusals are plain text, or empty.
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
    response.headers_mut().extend(allow.map(|allow| (header::ALLOW, allow.clone())));
    response
}
