//! OTLP's routes, and its three transports' ways to frame a request and an answer.

use std::time::Instant;

use axum::body::{Body, Bytes};
use axum::extract::{FromRequest, Request, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Router, routing};
use http_body_util::{BodyExt, Full};
use opentelemetry_proto::tonic::collector::logs::v1::{ExportLogsPartialSuccess, ExportLogsServiceResponse};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use prost::Message;
use serde_json::json;
use tonic::Code;

use super::problem::Problem;
use super::query_string::Params;
use super::upload::Upload;
use super::{Api, ingest_params};
use crate::pipeline::Checker;
use crate::source::SourceOptions;
use crate::source::http::{Coding, Lease, limits};
use crate::source::otlp::{Error, Export, Harvest, OtlpReceiver, Signal};

pub fn routes(receiver: OtlpReceiver) -> Router<Api> {
    let of = |signal| routing::post(export).layer(Extension(signal));
    Router::new()
        .route("/v1/logs", of(Signal::Logs))
        .route("/v1/traces", of(Signal::Traces))
        .route("/opentelemetry.proto.collector.logs.v1.LogsService/Export", of(Signal::Logs))
        .route("/opentelemetry.proto.collector.trace.v1.TraceService/Export", of(Signal::Traces))
        .layer(Extension(receiver))
}

async fn export(
    State(api): State<Api>,
    Extension(receiver): Extension<OtlpReceiver>,
    Extension(signal): Extension<Signal>,
    Extension(binding): Extension<SourceOptions>,
    mut params: Params,
    request: Request,
) -> Result<Response, Problem> {
    let transport = OtlpEncoding::named_by(request.headers()).ok_or_else(|| {
        let detail = "OTLP needs a Content-Type of application/x-protobuf or application/json; set one";
        Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail)
    })?;
    let binding = ingest_params::binding(&mut params, binding)?;
    params.finish()?;
    let checker = Checker::new(&api.context.engine.borrow(), &binding.contracts)?;
    let message_coding = Coding::named(request.headers().get("grpc-encoding"))?;
    let upload = Upload::from_request(request, &()).await?;

    let read = move |mut body: Bytes, lease: &mut Lease| {
        if transport == OtlpEncoding::Grpc {
            body = unframe(&body, message_coding, lease)?;
        }
        let is_json = transport == OtlpEncoding::Json;
        let export = Export { signal, body: &body, is_json, checker: &checker, binding: &binding };
        Ok(receiver.read(&export, Instant::now(), lease)?)
    };
    // A task of its own, so that the unfinished envelopes match the store even if the client leaves.
    let store = async move {
        let (Harvest { batch, rejected, pending }, _lease) = upload.process(read).await?;
        if batch.output.records.is_empty() && batch.output.faults.is_empty() {
            pending.confirm();
            return Ok(rejected);
        }
        match api.context.writer.commit(batch).await {
            Ok(_) => pending.confirm(),
            Err(refusal) => {
                // Undoing waits for the table, which another request may hold while it is read.
                tokio::task::spawn_blocking(move || drop(pending)).await?;
                return Err(Problem::from(refusal));
            }
        }
        Ok(rejected)
    };
    Ok(transport.accept(signal, tokio::spawn(store).await??))
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        match error {
            Error::Shortage(shortage) => shortage.into(),
            Error::Protobuf(_) | Error::Json(_) => Self::bad_request(error),
        }
    }
}

/// Takes the one message of a unary gRPC call from behind its flag and length.
fn unframe(body: &Bytes, coding: Coding, lease: &mut Lease) -> Result<Bytes, Problem> {
    let malformed =
        || Problem::bad_request("the body is not one gRPC message; check the exporter's protocol");
    let (&[flag, length @ ..], message) = body.split_first_chunk::<5>().ok_or_else(malformed)?;
    let is_whole = u32::try_from(message.len()) == Ok(u32::from_be_bytes(length));
    match flag {
        0 if is_whole => Ok(body.slice_ref(message)),
        1 if is_whole => {
            Ok(coding.or_sniffed(message).inflate(body.slice_ref(message), limits::BODY_BYTES, lease)?)
        }
        _ => Err(malformed()),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OtlpEncoding {
    Grpc,
    Protobuf,
    Json,
}

/// `google.rpc.Status`.
#[derive(Clone, PartialEq, Message)]
struct RpcStatus {
    #[prost(int32, tag = "1")]
    code: i32,
    #[prost(string, tag = "2")]
    message: String,
}

impl OtlpEncoding {
    /// The form in which a request expects a refusal; `None` for one that is not OTLP.
    pub fn of(request: &Request) -> Option<Self> {
        match Self::named_by(request.headers()) {
            Some(Self::Grpc) => Some(Self::Grpc),
            named => request.uri().path().starts_with("/v1/").then_some(named.unwrap_or(Self::Json)),
        }
    }

    fn named_by(headers: &HeaderMap) -> Option<Self> {
        let media_type = headers.get(header::CONTENT_TYPE)?.to_str().ok()?.split(';').next()?;
        match media_type.trim().to_ascii_lowercase().as_str() {
            "application/grpc" | "application/grpc+proto" => Some(Self::Grpc),
            "application/x-protobuf" | "application/protobuf" => Some(Self::Protobuf),
            "application/json" => Some(Self::Json),
            _ => None,
        }
    }

    fn accept(self, signal: Signal, rejected: u64) -> Response {
        // The answer about traces has the same numbers, so in protobuf one type serves for both.
        let partial_success = (rejected > 0).then(|| ExportLogsPartialSuccess {
            rejected_log_records: rejected.cast_signed(),
            error_message: format!(
                "errd skips a value over {} MiB or nested more than {} levels deep; shorten or flatten it",
                crate::limits::ENVELOPE_BYTES >> 20,
                crate::limits::JSON_DEPTH
            ),
        });
        let body = match (self, partial_success) {
            (Self::Json, None) => Body::from("{}"),
            (Self::Json, Some(partial)) => {
                let count = if signal == Signal::Logs { "rejectedLogRecords" } else { "rejectedSpans" };
                let partial = json!({count: rejected.to_string(), "errorMessage": partial.error_message});
                json!({"partialSuccess": partial}).to_string().into()
            }
            (Self::Protobuf, partial_success) => {
                ExportLogsServiceResponse { partial_success }.encode_to_vec().into()
            }
            (Self::Grpc, partial_success) => {
                let message = ExportLogsServiceResponse { partial_success }.encode_to_vec();
                let frame = [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat();
                let trailers = std::future::ready(Some(Ok(grpc_status(Code::Ok, ""))));
                // `map_frame` hides the length, since gRPC's answers carry no Content-Length.
                Body::new(Full::new(Bytes::from(frame)).with_trailers(trailers).map_frame(|frame| frame))
            }
        };
        ([(header::CONTENT_TYPE, self.media_type())], body).into_response()
    }

    /// Rewrites the answer that was made of `problem`, and keeps its headers.
    pub fn refuse(self, problem: &Problem, response: Response) -> Response {
        let (mut parts, _) = response.into_parts();
        // OTLP senders drop their data on a 408, and a slow link is worth another try.
        if parts.status == StatusCode::REQUEST_TIMEOUT {
            parts.status = StatusCode::SERVICE_UNAVAILABLE;
        }
        let (code, message) = (code_of(parts.status), problem.detail.clone());
        parts.headers.remove(header::CONTENT_LENGTH);
        parts.headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(self.media_type()));
        let body = match self {
            Self::Json => json!({"code": i32::from(code), "message": message}).to_string().into(),
            Self::Protobuf => RpcStatus { code: code.into(), message }.encode_to_vec().into(),
            Self::Grpc => {
                parts.status = StatusCode::OK;
                parts.headers.extend(grpc_status(code, &message));
                parts.headers.insert("grpc-accept-encoding", HeaderValue::from_static("gzip,deflate,zstd"));
                Body::empty()
            }
        };
        Response::from_parts(parts, body)
    }

    fn media_type(self) -> &'static str {
        match self {
            Self::Grpc => "application/grpc",
            Self::Protobuf => "application/x-protobuf",
            Self::Json => "application/json",
        }
    }
}

fn code_of(status: StatusCode) -> Code {
    match status {
        StatusCode::UNAUTHORIZED => Code::Unauthenticated,
        StatusCode::FORBIDDEN => Code::PermissionDenied,
        StatusCode::NOT_FOUND | StatusCode::METHOD_NOT_ALLOWED | StatusCode::UNSUPPORTED_MEDIA_TYPE => {
            Code::Unimplemented
        }
        // With no `RetryInfo`, senders do not retry it.
        StatusCode::PAYLOAD_TOO_LARGE => Code::ResourceExhausted,
        StatusCode::SERVICE_UNAVAILABLE => Code::Unavailable,
        status if status.is_client_error() => Code::InvalidArgument,
        _ => Code::Internal,
    }
}

fn grpc_status(code: Code, message: &str) -> HeaderMap {
    const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');
    let mut headers = HeaderMap::new();
    headers.insert("grpc-status", i32::from(code).into());
    if let Ok(message) = HeaderValue::try_from(utf8_percent_encode(message, ESCAPED).to_string())
        && !message.is_empty()
    {
        headers.insert("grpc-message", message);
    }
    headers
}
