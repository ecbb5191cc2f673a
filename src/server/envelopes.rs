//! `POST /api/v1/envelopes`: any text in, a verdict for each envelope out.

use std::ops::RangeInclusive;

use axum::body::Bytes;
use axum::extract::{FromRequest, Request, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Router, routing};
use serde::Serialize;
use xxhash_rust::xxh3::xxh3_128;

use super::Api;
use super::problem::Problem;
use super::upload::Upload;
use crate::model::text::{closest, printable, shorten};
use crate::model::{FaultKind, Faults, Finding, Name, Origin, RecordId, Verdict};
use crate::pipeline::{Checker, Output, Pipeline};
use crate::source::Binding;
use crate::source::http::{self, Lease, limits};
use crate::writer::{Batch, Committed, IdempotencyKey};

const SOURCE: &str = "http";
const PARAMETERS: [&str; 5] = ["contract", "service", "exit_code", "command", "status"];

/// `binding` is for requests that name no contract or service.
pub fn routes(binding: Binding) -> Router<Api> {
    Router::new().route("/api/v1/envelopes", routing::post(post)).layer(Extension(binding))
}

async fn post(
    State(api): State<Api>,
    Extension(binding): Extension<Binding>,
    request: Request,
) -> Result<Response, Problem> {
    let Parameters { contracts, origin } = Parameters::parse(request.uri().query(), &binding)?;
    let checker = Checker::new(&api.intake.rules.borrow(), &contracts)?;
    let header_id = bounded_header(request.headers(), "X-Request-Id")?;
    let key = bounded_header(request.headers(), "Idempotency-Key")?;
    let upload = Upload::from_request(request, &()).await?;

    let check = move |body: Bytes, lease: &mut Lease| {
        // The same body with other parameters makes other records, so it is another request.
        let content = || serde_json::json!([xxh3_128(&body).to_string(), contracts, origin]).to_string();
        let key = key.map(|key| IdempotencyKey::new(key.as_bytes(), content().as_bytes()));
        let exit_code = origin.exit_code;
        let mut pipeline =
            Pipeline::new(checker.clone(), origin, binding.scan).with_header_id(header_id.as_deref());
        let mut output = Output::default();
        http::feed(&mut pipeline, &body, &mut output, lease)?;
        pipeline.close(&mut output);
        if let Some(exit_code) = exit_code {
            checker.note_exit(&mut output.records, exit_code);
        }
        Ok(Batch { source: SOURCE.into(), output, key, ..Batch::default() })
    };
    let (batch, lease) = upload.process(check).await?;
    let faults = batch.output.faults;
    let (committed, lease) = super::upload::commit(&api.intake.writer, batch, lease).await?;
    if committed.records.len() < limits::INLINE_ANSWER_RECORDS {
        return answer(committed, &faults, lease);
    }
    tokio::task::spawn_blocking(move || answer(committed, &faults, lease)).await?
}

#[derive(Debug)]
struct Parameters {
    contracts: Vec<Name>,
    origin: Origin,
}

impl Parameters {
    fn parse(query: Option<&str>, binding: &Binding) -> Result<Self, Problem> {
        let pairs: Vec<(String, String)> =
            serde_urlencoded::from_str(query.unwrap_or_default()).map_err(Problem::bad_request)?;
        let (mut contracts, mut origin) = (Vec::new(), Origin::new(SOURCE, binding.service.clone()));
        for (name, value) in pairs {
            match name.as_str() {
                name if !PARAMETERS.contains(&name) => return Err(unknown_parameter(name)),
                // As a script writes it when its variable is not set.
                _ if value.is_empty() => {}
                "contract" => {
                    let names = bounded(&name, value, limits::LABEL_BYTES)?;
                    contracts.extend(names.split(',').map(|name| Name::from(name.trim())));
                }
                "service" => origin.service = Some(bounded(&name, value, limits::LABEL_BYTES)?),
                "command" => origin.command = Some(bounded(&name, value, limits::CONTEXT_BYTES)?),
                "exit_code" => origin.exit_code = Some(number(&name, &value, i32::MIN..=i32::MAX)?),
                _ => origin.status = Some(number(&name, &value, 100..=599)?),
            }
        }
        if contracts.is_empty() {
            contracts.clone_from(&binding.contracts);
        }
        Ok(Self { contracts, origin })
    }
}

fn unknown_parameter(name: &str) -> Problem {
    let advice = match closest(name, PARAMETERS) {
        Some(known) => format!("did you mean `{known}`?"),
        None => format!("the parameters are {}", PARAMETERS.join(", ")),
    };
    Problem::bad_request(format!("there is no parameter `{}`; {advice}", printable(&shorten(name, 60))))
}

fn number<T>(name: &str, text: &str, range: RangeInclusive<T>) -> Result<T, Problem>
where
    T: std::str::FromStr + PartialOrd + std::fmt::Display,
{
    text.parse().ok().filter(|number| range.contains(number)).ok_or_else(|| {
        let (least, most) = range.into_inner();
        Problem::bad_request(format!("`{name}` is not valid; give a whole number from {least} to {most}"))
    })
}

fn bounded(name: &str, value: String, limit: usize) -> Result<String, Problem> {
    if value.len() > limit {
        return Err(Problem::bad_request(format!("`{name}` is over {limit} bytes; shorten it")));
    }
    Ok(value)
}

fn bounded_header(headers: &HeaderMap, name: &str) -> Result<Option<String>, Problem> {
    let value = headers.get(name).filter(|value| !value.is_empty());
    let text = value.map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
    text.map(|text| bounded(name, text, limits::LABEL_BYTES)).transpose()
}

#[derive(Serialize)]
struct Answer<'a> {
    accepted: usize,
    records: Vec<Receipt<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    faults: Vec<Fault>,
}

#[derive(Serialize)]
struct Receipt<'a> {
    id: RecordId,
    verdict: Verdict,
    findings: &'a [Finding],
}

#[derive(Serialize)]
struct Fault {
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
        records.iter().map(|it| Receipt { id: it.id, verdict: it.verdict, findings: &it.findings });
    let faults =
        faults.seen().map(|(kind, count)| Fault { kind: kind.into(), count, message: kind.explanation() });
    let answer = Answer { accepted: records.len(), records: receipts.collect(), faults: faults.collect() };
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
