//! `POST /api/v1/envelopes`: any text in, a verdict for each envelope out.

use axum::body::Bytes;
use axum::extract::{FromRequest, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Router, routing};
use serde::Serialize;
use xxhash_rust::xxh3::xxh3_128;

use super::problem::Problem;
use super::query_string::Params;
use super::upload::Upload;
use super::{Api, ingest_params};
use crate::model::{FaultKind, Faults, Finding, Origin, RecordId, Verdict};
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
    Extension(binding): Extension<SourceOptions>,
    mut params: Params,
    request: Request,
) -> Result<Response, Problem> {
    let SourceOptions { contracts, service, scan } = ingest_params::binding(&mut params, binding)?;
    let origin = ingest_params::context(&mut params, Origin::new(SOURCE, service))?;
    params.finish()?;
    let checker = Checker::new(&api.context.engine.borrow(), &contracts)?;
    let header_id = ingest_params::label_header(request.headers(), "X-Request-Id")?;
    let key = ingest_params::label_header(request.headers(), "Idempotency-Key")?;
    let upload = Upload::from_request(request, &()).await?;

    let check = move |body: Bytes, lease: &mut Lease| {
        // The same body with other parameters makes other records, so it is another request.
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
    if committed.records.len() < limits::INLINE_ANSWER_RECORDS {
        return answer(committed, &faults, lease);
    }
    tokio::task::spawn_blocking(move || answer(committed, &faults, lease)).await?
}

#[derive(Serialize)]
struct IngestResponse<'a> {
    accepted: usize,
    records: Vec<RecordReceipt<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    faults: Vec<FaultReport>,
}

#[derive(Serialize)]
struct RecordReceipt<'a> {
    id: RecordId,
    verdict: Verdict,
    findings: &'a [Finding],
}

#[derive(Serialize)]
struct FaultReport {
    kind: &'static str,
    count: u64,
    message: &'static str,
}

fn answer(committed: Committed, faults: &Faults, mut lease: Lease) -> Result<Response, Problem> {
    let Committed { records, repeated } = committed;
    if records.is_empty() {
        refuse_if_skipped(faults)?;
    }
    let receipts =
        records.iter().map(|it| RecordReceipt { id: it.id, verdict: it.verdict, findings: &it.findings });
    let faults = faults.seen().map(|(kind, count)| FaultReport {
        kind: kind.into(),
        count,
        message: kind.explanation(),
    });
    let answer =
        IngestResponse { accepted: records.len(), records: receipts.collect(), faults: faults.collect() };
    let mut json = serde_json::to_vec(&answer).expect("plain structs always serialize");
    json.push(b'\n');
    drop(records);
    lease.shrink_to(json.len());

    let body = Bytes::from_owner(Charged { json, _lease: lease });
    let mut response = ([(header::CONTENT_TYPE, "application/json")], body).into_response();
    if repeated {
        response.headers_mut().insert("idempotent-replayed", HeaderValue::from_static("true"));
    }
    Ok(response)
}

/// A body whose only content was past a limit must not look like a success.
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

/// An answer that counts against the budget until the client has read it.
struct Charged {
    json: Vec<u8>,
    _lease: Lease,
}

impl AsRef<[u8]> for Charged {
    fn as_ref(&self) -> &[u8] {
        &self.json
    }
}
