//! `POST /api/v1/envelopes`: takes any text, stores the envelopes in it, and responds with a verdict for
//! each.

use std::cell::Cell;

use axum::body::Bytes;
use axum::extract::{FromRequest, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Router, routing};
use serde::{Serialize, Serializer};
use xxhash_rust::xxh3::xxh3_128;

use super::answer::AnswerBuffer;
use super::problem::Problem;
use super::query_string::Params;
use super::upload::Upload;
use super::{Api, ingest_params};
use crate::model::{FaultKind, Faults, Finding, Origin, Record, RecordId, Verdict};
use crate::pipeline::{Checker, Output, Pipeline};
use crate::source::SourceOptions;
use crate::source::http::{self, Lease, limits};
use crate::writer::{Batch, Committed, IdempotencyKey};

const SOURCE: &str = "http";

pub fn routes() -> Router<Api> {
    Router::new().route("/api/v1/envelopes", routing::post(post))
}

async fn post(
    State(api): State<Api>,
    Extension(default_options): Extension<SourceOptions>,
    mut params: Params,
    request: Request,
) -> Result<Response, Problem> {
    let SourceOptions { contracts, service, scan } =
        ingest_params::source_options(&mut params, default_options)?;
    let origin = ingest_params::origin(&mut params, Origin::new(SOURCE, service))?;
    params.finish()?;
    let checker = Checker::new(&api.context.engine.borrow(), &contracts)?;
    let header_id = ingest_params::label_header(request.headers(), "X-Request-Id")?;
    let key = ingest_params::label_header(request.headers(), "Idempotency-Key")?;
    let upload = Upload::from_request(request, &()).await?;

    let check = move |body: Bytes, lease: &mut Lease| {
        // The parameters count as part of the content, because the same body with other parameters gives
        // other records.
        let content = || serde_json::json!([xxh3_128(&body).to_string(), contracts, origin]).to_string();
        let key = key.map(|key| IdempotencyKey::new(key.as_bytes(), content().as_bytes()));
        let exit_code = origin.exit_code;
        let mut pipeline = Pipeline::new(checker.clone(), origin, scan).with_header_id(header_id.as_deref());
        let mut output = Output::default();
        http::feed(&mut pipeline, &body, &mut output, lease)?;
        http::close(&mut pipeline, &mut output, lease)?;
        if let Some(exit_code) = exit_code {
            checker.note_exit(&mut output.records, exit_code);
        }
        Ok(Batch { source: SOURCE.into(), output, key, ..Batch::default() })
    };
    let (batch, lease) = upload.process(check).await?;
    let faults = batch.output.faults;
    let (committed, lease) = super::upload::commit(&api.context.writer, batch, lease).await?;
    if committed.records.len() < limits::INLINE_RESPONSE_RECORDS {
        return build_response(committed, &faults, lease);
    }
    tokio::task::spawn_blocking(move || build_response(committed, &faults, lease)).await?
}

#[derive(Serialize)]
struct IngestResponse {
    accepted: usize,
    records: Receipts,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    faults: Vec<FaultReport>,
}

/// Serializes as one receipt for each record. It frees each record as it goes, because the receipts can take
/// as much memory as the records, and the lease does not cover both.
struct Receipts(Cell<Vec<Record>>);

impl Serialize for Receipts {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let receipt = |Record { id, verdict, findings, .. }| RecordReceipt { id, verdict, findings };
        serializer.collect_seq(self.0.take().into_iter().map(receipt))
    }
}

#[derive(Serialize)]
struct RecordReceipt {
    id: RecordId,
    verdict: Verdict,
    findings: Vec<Finding>,
}

#[derive(Serialize)]
struct FaultReport {
    kind: &'static str,
    count: u64,
    message: &'static str,
}

/// Builds the response. The lease shrinks to the response's size, and is released as that is sent.
fn build_response(committed: Committed, faults: &Faults, lease: Lease) -> Result<Response, Problem> {
    let Committed { records, repeated } = committed;
    if records.is_empty() {
        refuse_if_skipped(faults)?;
    }
    let faults = faults.seen().map(|(kind, count)| FaultReport {
        kind: kind.into(),
        count,
        message: kind.explanation(),
    });
    let document = IngestResponse {
        accepted: records.len(),
        records: Receipts(records.into()),
        faults: faults.collect(),
    };
    let mut answer = AnswerBuffer::default();
    serde_json::to_writer(&mut answer, &document).expect("plain structs always serialize");
    answer.push(b"\n");

    let body = answer.into_body(lease);
    let mut response = ([(header::CONTENT_TYPE, "application/json")], body).into_response();
    if repeated {
        response.headers_mut().insert("idempotent-replayed", HeaderValue::from_static("true"));
    }
    Ok(response)
}

/// Called when a request gave no records. If that is because its content was over a limit, the client must
/// get an error, not a 200.
fn refuse_if_skipped(faults: &Faults) -> Result<(), Problem> {
    if faults.count(FaultKind::TooDeep) > 0 {
        let limit = crate::limits::JSON_DEPTH;
        return Err(Problem::bad_request(format!(
            "the JSON is nested more than {limit} levels deep; flatten it"
        )));
    }
    if faults.count(FaultKind::Oversize) > 0 {
        let limit = crate::limits::ENVELOPE_BYTES >> 20;
        let detail = format!("one JSON object or line is over {limit} MiB; shorten it");
        return Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail));
    }
    Ok(())
}
