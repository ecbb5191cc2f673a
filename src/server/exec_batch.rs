//! `POST /api/v1/records`: the route to which `errd exec` uploads its batches.

use axum::extract::State;
use axum::http::HeaderMap;
use axum::routing::post;
use axum::{Json, Router};

use super::Api;
use super::problem::Problem;
use super::upload::{self, Upload};
use crate::source::exec_batch::{self, ExecReceipt};
use crate::source::http::{self, limits};

pub fn routes() -> Router<Api> {
    Router::new().route("/api/v1/records", post(ingest))
}

async fn ingest(
    State(api): State<Api>,
    headers: HeaderMap,
    upload: Upload,
) -> Result<Json<ExecReceipt>, Problem> {
    let wrong_route = |cause: String| {
        Problem::bad_request(format!("{cause}; this route is for `errd exec`, so use /api/v1/envelopes"))
    };
    let Some(key) = headers.get("idempotency-key").cloned() else {
        return Err(wrong_route("there is no Idempotency-Key".into()));
    };
    let engine = api.context.engine.borrow().clone();
    let (batch, lease) = upload
        .process(move |body, lease| {
            let estimate = limits::EXEC_BATCH_GROWTH * body.len();
            lease.grow(estimate)?;
            let mut batch = exec_batch::decode(key.as_bytes(), &body, &engine)
                .map_err(|error| wrong_route(error.to_string()))?;
            lease.release(estimate);
            http::charge_records(&mut batch.output.records, lease)?;
            Ok(batch)
        })
        .await?;
    let (committed, _lease) = upload::commit(&api.context.writer, batch, lease).await?;
    Ok(Json(ExecReceipt { accepted: committed.records.len() }))
}
