//! `POST /api/v1/envelopes`: takes any text, stores the envelopes in it, and responds with a verdict for
//! each.

use std::cell::Cell;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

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
use super::socket::ClientAddress;
use super::upload::Upload;
use super::{Api, ingest_params};
use crate::model::{Envelope, FaultKind, Faults, Finding, Origin, Record, RecordId, Verdict};
use crate::pipeline::Checker;
use crate::source::SourceOptions;
use crate::source::http::{Lease, limits};
use crate::source::otlp::{OtlpReceiver, PostedBody, SenderContext};
use crate::store::{self, Reader};
use crate::writer::{Batch, Committed, IdempotencyKey};

const SOURCE: &str = "http";

pub fn routes(receiver: OtlpReceiver) -> Router<Api> {
    Router::new().route("/api/v1/envelopes", routing::post(post)).layer(Extension(receiver))
}

async fn post(
    State(api): State<Api>,
    Extension(receiver): Extension<OtlpReceiver>,
    Extension(ClientAddress(address)): Extension<ClientAddress>,
    Extension(default_options): Extension<SourceOptions>,
    mut params: Params,
    request: Request,
) -> Result<Response, Problem> {
    let SourceOptions { contracts, service, scan, context } =
        ingest_params::source_options(&mut params, default_options)?;
    let origin = ingest_params::origin(&mut params, Origin::new(SOURCE, service))?;
    params.finish()?;
    let checker = Checker::new(&api.context.engine.borrow(), &contracts)?.with_context(context);
    let header_id = ingest_params::label_header(request.headers(), "X-Request-Id")?;
    let key = ingest_params::label_header(request.headers(), "Idempotency-Key")?;
    let upload = Upload::from_request(request, &()).await?;

    let check = move |body: Bytes, lease: &mut Lease| {
        // The parameters count as part of the content, because the same body with other parameters gives
        // other records.
        let content = || serde_json::json!([xxh3_128(&body).to_string(), contracts, origin]).to_string();
        let key = key.map(|key| IdempotencyKey::new(key.as_bytes(), content().as_bytes()));
        let exit_code = origin.exit_code;
        let parameters = &serde_json::json!([contracts, origin]).to_string();
        let context = SenderContext { checker: checker.clone(), origin, options: scan };
        let posted =
            PostedBody { body: &body, context, header_id: header_id.as_deref(), address, parameters };
        let (mut output, pending) = receiver.read_posted(posted, Instant::now(), lease)?;
        if let Some(exit_code) = exit_code {
            checker.note_exit(&mut output.records, exit_code);
        }
        let key = key.map(|key| key.with_record_count(output.records.len()));
        Ok((Batch { source: SOURCE.into(), output, key, ..Batch::default() }, pending))
    };
    // This runs as a separate task, so that it finishes even if the client disconnects. Otherwise the batch
    // could be stored while its changes to the fragment table were undone.
    let store = async move {
        let ((batch, pending), lease) = upload.process(check).await?;
        let faults = batch.output.faults;
        let key = batch.key;
        let committed = api.context.writer.commit(batch).await;
        if committed.as_ref().is_ok_and(|committed| !committed.repeated) {
            pending.confirm();
        } else {
            // A repeated request has had its effect already. Undoing locks the table, so it may block.
            tokio::task::spawn_blocking(move || drop(pending)).await?;
        }
        let committed = committed?;
        let (committed, faults) = match key {
            Some(key) if committed.repeated => {
                let reader = api.context.reader;
                let read = move || first_outcome(key, committed, faults, &reader);
                tokio::task::spawn_blocking(read).await?.map_err(Problem::unavailable)?
            }
            _ => (committed, faults),
        };
        Ok::<_, Problem>((committed, faults, lease))
    };
    let (committed, faults, lease) = tokio::spawn(store).await??;
    if committed.records.len() < limits::INLINE_RESPONSE_RECORDS {
        return build_response(committed, &faults, lease);
    }
    tokio::task::spawn_blocking(move || build_response(committed, &faults, lease)).await?
}

/// What the first request with this key stored. The repeat may have read other records from the same body, because
/// a shipper's lines are joined with those that are waiting, and those have changed since.
fn first_outcome(
    key: IdempotencyKey,
    mut repeat: Committed,
    repeat_faults: Faults,
    reader: &Reader,
) -> Result<(Committed, Faults), store::Error> {
    let Some(sequences) = key.first_records(reader)? else { return Ok((repeat, repeat_faults)) };
    let count = sequences.end - sequences.start;
    let stored = read_receipts(sequences, reader)?;
    // If retention has deleted some, the repeat's own records are all that is left to answer with.
    let is_stored_whole = stored.len() as u64 == count;
    if is_stored_whole || repeat.records.len() as u64 != count {
        repeat.records = stored;
    }
    let mut faults = Faults::default();
    for (kind, count) in repeat_faults.seen().filter(|&(kind, _)| kind != FaultKind::Damaged) {
        faults.add(kind, count);
    }
    let damaged = repeat.records.iter().filter(|record| record.verdict == Verdict::Damaged);
    faults.add(FaultKind::Damaged, damaged.count() as u64);
    Ok((repeat, faults))
}

/// The stored records with these sequence numbers, with only the fields of a receipt.
fn read_receipts(mut sequences: Range<u64>, reader: &Reader) -> Result<Vec<Record>, store::Error> {
    let origin = Arc::new(Origin::default());
    let mut receipts = Vec::new();
    while !sequences.is_empty() {
        let limit = (sequences.end - sequences.start).min(crate::limits::PAGE_RECORDS as u64);
        let page = reader.read_after(sequences.start.saturating_sub(1), limit as usize)?;
        let Some(last) = page.last().map(|record| record.id.sequence) else { break };
        for Record { id, verdict, findings, .. } in page {
            if sequences.contains(&id.sequence) {
                let empty = Record::new(origin.clone(), Envelope::Text(String::new()));
                receipts.push(Record { id, verdict, findings, ..empty });
            }
        }
        sequences.start = last + 1;
    }
    Ok(receipts)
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
