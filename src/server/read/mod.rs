//! The API's routes for records, drift groups, status and contracts, and in `loki` those for Grafana. They need
//! the full token: the ingest token is not enough.

mod drift;
mod filter;
pub mod loki;
mod records;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::Serialize;

pub use drift::{Groups, OverlayResponse};
pub use records::CountsResponse;

use super::Api;
use super::problem::Problem;
use super::query_string::Params;
use crate::contract::{Contract, ContractSummary};
use crate::fleet;
use crate::lookup::{self, QueryBackend, StatusReport};
use crate::store;

type JsonResult<T> = Result<Json<T>, Problem>;

pub fn routes() -> Router<Api> {
    Router::new()
        .route("/api/v1/records", get(records::list))
        .route("/api/v1/records/{id}", get(records::one))
        .route("/api/v1/counts", get(records::counts))
        .route("/api/v1/issues", get(records::issues))
        .route("/api/v1/overview", get(records::overview))
        .route("/api/v1/tail", get(records::tail))
        .route("/api/v1/drift", get(drift::list))
        .route("/api/v1/drift/{key}", get(drift::one))
        .route("/api/v1/drift/{key}/mute", post(drift::mute).delete(drift::unmute))
        .route("/api/v1/drift/{key}/resolve", post(drift::resolve))
        .route("/api/v1/drift/{key}/overlay", get(drift::overlay))
        .route("/api/v1/status", get(status))
        .route("/api/v1/contracts", get(contracts))
        .route("/api/v1/contracts/{name}", get(contract))
}

async fn status(State(api): State<Api>) -> JsonResult<StatusReport> {
    Ok(Json(api.lookup.status().await?))
}

#[derive(Serialize)]
struct ContractList {
    contracts: Vec<ContractSummary>,
}

async fn contracts(State(api): State<Api>) -> Json<ContractList> {
    let engine = api.context.engine.borrow();
    Json(ContractList { contracts: engine.contracts.iter().map(Contract::summary).collect() })
}

#[derive(Serialize)]
struct ContractResponse {
    #[serde(flatten)]
    summary: ContractSummary,
    /// The whole contract as one TOML file. It can be large, so a client asks for it with a `Prefer` header.
    #[serde(skip_serializing_if = "Option::is_none")]
    text: Option<String>,
}

async fn contract(
    State(api): State<Api>,
    Path(name): Path<String>,
    headers: axum::http::HeaderMap,
) -> JsonResult<ContractResponse> {
    let wants_text = headers.get("prefer").is_some_and(|value| value == "return=representation");
    let engine = api.context.engine.borrow().clone();
    let response = engine.contracts.get(&name).map(|contract| ContractResponse {
        summary: contract.summary(),
        text: wants_text.then(|| crate::authoring::standalone_text(contract)),
    });
    response.map(Json).ok_or_else(|| not_found("no contract has this name; /api/v1/contracts lists them"))
}

/// Returns the backend that the parameter `scope` names. Call it after reading every other parameter,
/// because it rejects any that are left.
fn backend(api: &Api, mut params: Params) -> Result<QueryBackend, Problem> {
    let scope = params.choice("scope")?.unwrap_or_default();
    params.finish()?;
    Ok(api.lookup.backend(scope)?)
}

fn not_found(detail: &str) -> Problem {
    Problem::new(StatusCode::NOT_FOUND, detail)
}

impl From<lookup::Error> for Problem {
    fn from(error: lookup::Error) -> Self {
        let status = match error {
            lookup::Error::Store(store::Error::BadCursor)
            | lookup::Error::NoFleet
            | lookup::Error::UnknownKey { .. } => StatusCode::BAD_REQUEST,
            lookup::Error::Fleet(fleet::Error::Unavailable(_)) => StatusCode::BAD_GATEWAY,
            lookup::Error::Fleet(_) => StatusCode::BAD_REQUEST,
            lookup::Error::Store(_) | lookup::Error::Interrupted(_) => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self::new(status, error)
    }
}
