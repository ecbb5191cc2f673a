//! `POST /api/v1/records`: the route to which `errd exec` uploads its batches.

use std::io::{self, ErrorKind};
use std::path::Path;

use axum::extract::State;
use axum::http::HeaderMap;
use axum::routing::post;
use axum::{Json, Router};
use tokio::task::spawn_blocking;

use super::Api;
use super::problem::Problem;
use super::upload::{self, Upload};
use crate::pipeline::Output;
use crate::source::exec_batch::{self, ExecBatch, ExecReceipt};
use crate::source::http::{self, limits};
use crate::source::spool;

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
    let name = String::from_utf8_lossy(key.as_bytes()).into_owned();
    let ((batch, is_held), lease) = upload
        .process(move |body, lease| {
            let held = exec_batch::held_in(&body);
            let estimate = limits::EXEC_BATCH_GROWTH * body.len();
            lease.grow(estimate)?;
            let mut batch = exec_batch::decode(key.as_bytes(), held.unwrap_or(&body), &engine)
                .map_err(|error| wrong_route(error.to_string()))?;
            lease.release(estimate);
            http::charge_records(&mut batch.output.records, lease)?;
            Ok((batch, held.is_some()))
        })
        .await?;
    let data_dir = api.context.data_dir.clone();
    if is_held {
        let accepted = batch.output.records.len();
        spawn_blocking(move || {
            let _lease = lease;
            hold(&data_dir, name, &batch.output)
        })
        .await??;
        return Ok(Json(ExecReceipt { accepted }));
    }
    let (committed, _lease) = upload::commit(&api.context.writer, batch, lease).await?;
    spawn_blocking(move || spool::release_for_sender(&data_dir, &name)).await?;
    Ok(Json(ExecReceipt { accepted: committed.records.len() }))
}

/// Keeps a held copy in the spool, as this daemon has redacted it.
fn hold(data_dir: &Path, key: String, output: &Output) -> Result<(), Problem> {
    let batch = ExecBatch::new(key, output).map_err(io::Error::from);
    batch.and_then(|batch| spool::hold_for_sender(data_dir, &batch)).map_err(|error| match error.kind() {
        ErrorKind::InvalidInput => Problem::bad_request(error),
        _ => {
            Problem::unavailable(format!("cannot keep the copy: {error}; check the daemon's data directory"))
        }
    })
}
