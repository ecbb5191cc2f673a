//! The OTLP routes, and how each of the three encodings (gRPC, HTTP protobuf and HTTP JSON) frames a request
//! and a response. Finding the envelopes in a request is the job of `source::otlp`.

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
use crate::source::SourceOptions;
use crate::source::http::{Coding, Lease, limits};
use crate::source::otlp::{Error, Export, OtlpBatch, OtlpReceiver, Signal};

pub fn routes(receiver: OtlpReceiver) -> Router<Api> {
    let route_for = |signal| routing::post(export).layer(Extension(signal));
    Router::new()
        .route("/v1/logs", route_for(Signal::Logs))
        .route("/v1/traces", route_for(Signal::Traces))
        .route("/opentelemetry.proto.collector.logs.v1.LogsService/Export", route_for(Signal::Logs))
        .route("/opentelemetry.proto.collector.trace.v1.TraceService/Export", route_for(Signal::Traces))
        .layer(Extension(receiver))
}

async fn export(
    State(api): State<Api>,
    Extension(receiver): Extension<OtlpReceiver>,
    Extension(signal): Extension<Signal>,
    Extension(default_options): Extension<SourceOptions>,
    mut params: Params,
    request: Request,
) -> Result<Response, Problem> {
    let encoding = OtlpEncoding::from_content_type(request.headers()).ok_or_else(|| {
        let detail = "OTLP needs a Content-Type of application/x-protobuf or application/json; set one";
        Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail)
    })?;
    let options = ingest_params::source_options(&mut params, default_options)?;
    params.finish()?;
    let checker = options.checker(&api.context.engine.borrow())?;
    let message_coding = Coding::from_header(request.headers().get("grpc-encoding"))?;
    let upload = Upload::from_request(request, &()).await?;

    let read = move |mut body: Bytes, lease: &mut Lease| {
        if encoding == OtlpEncoding::Grpc {
            body = grpc_message(&body, message_coding, lease)?;
        }
        let is_json = encoding == OtlpEncoding::Json;
        let export = Export { signal, body: &body, is_json, checker: &checker, options: &options };
        Ok(receiver.read(&export, Instant::now(), lease)?)
    };
    // This runs as a separate task, so that it finishes even if the client disconnects. Otherwise the batch
    // could be stored while its changes to the fragment table were undone.
    let store = async move {
        let (OtlpBatch { batch, rejected, pending }, _lease) = upload.process(read).await?;
        if batch.output.records.is_empty() && batch.output.faults.is_empty() {
            pending.confirm();
            return Ok(rejected);
        }
        match api.context.writer.commit(batch).await {
            Ok(_) => pending.confirm(),
            Err(refusal) => {
                // Dropping undoes the changes. That locks the fragment table, which another request may hold
                // for a while, so it must not run on the async runtime.
                tokio::task::spawn_blocking(move || drop(pending)).await?;
                return Err(Problem::from(refusal));
            }
        }
        Ok(rejected)
    };
    let rejected = tokio::spawn(store).await??;
    Ok(encoding.success_response(signal, rejected))
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        match error {
            Error::Budget(error) => error.into(),
            Error::Protobuf(_) | Error::Json(_) => Self::bad_request(error),
        }
    }
}

/// Extracts the message of a unary gRPC call. The body is one byte that is 1 if the message is compressed, a
/// 4-byte big-endian length, and the message.
fn grpc_message(body: &Bytes, coding: Coding, lease: &mut Lease) -> Result<Bytes, Problem> {
    let malformed =
        || Problem::bad_request("the body is not one gRPC message; check the exporter's protocol");
    let (&[flag, length @ ..], message) = body.split_first_chunk::<5>().ok_or_else(malformed)?;
    let length_matches = u32::try_from(message.len()) == Ok(u32::from_be_bytes(length));
    match flag {
        0 if length_matches => Ok(body.slice_ref(message)),
        1 if length_matches => {
            Ok(coding.or_sniffed(message).decompress(body.slice_ref(message), limits::BODY_BYTES, lease)?)
        }
        _ => Err(malformed()),
    }
}

/// The three ways to send OTLP. A response uses the encoding of its request.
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
    /// The encoding in which this request expects an error, or `None` if it is not an OTLP request.
    pub fn for_errors(request: &Request) -> Option<Self> {
        let encoding = Self::from_content_type(request.headers());
        if encoding == Some(Self::Grpc) {
            encoding
        } else if request.uri().path().starts_with("/v1/") {
            Some(encoding.unwrap_or(Self::Json))
        } else {
            None
        }
    }

    fn from_content_type(headers: &HeaderMap) -> Option<Self> {
        let media_type = headers.get(header::CONTENT_TYPE)?.to_str().ok()?.split(';').next()?;
        match media_type.trim().to_ascii_lowercase().as_str() {
            "application/grpc" | "application/grpc+proto" => Some(Self::Grpc),
            "application/x-protobuf" | "application/protobuf" => Some(Self::Protobuf),
            "application/json" => Some(Self::Json),
            _ => None,
        }
    }

    /// The response to a request that was stored. It is a partial success if `rejected` items were skipped.
    fn success_response(self, signal: Signal, rejected: u64) -> Response {
        // The responses for logs and for traces have the same field numbers, so one protobuf type serves for
        // both.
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
                // `map_frame` hides the body's length, because a gRPC response must have no Content-Length.
                Body::new(Full::new(Bytes::from(frame)).with_trailers(trailers).map_frame(|frame| frame))
            }
        };
        ([(header::CONTENT_TYPE, self.media_type())], body).into_response()
    }

    /// Rewrites `response`, which was built from `problem`, in this encoding. Its other headers are kept.
    pub fn error_response(self, problem: &Problem, response: Response) -> Response {
        let (mut parts, _) = response.into_parts();
        // OTLP senders drop their data on a 408 but retry a 503, and a slow link is worth a retry.
        if parts.status == StatusCode::REQUEST_TIMEOUT {
            parts.status = StatusCode::SERVICE_UNAVAILABLE;
        }
        let code = grpc_code(parts.status);
        let message = problem.detail.clone();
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

fn grpc_code(status: StatusCode) -> Code {
    match status {
        StatusCode::UNAUTHORIZED => Code::Unauthenticated,
        StatusCode::FORBIDDEN => Code::PermissionDenied,
        StatusCode::NOT_FOUND | StatusCode::METHOD_NOT_ALLOWED | StatusCode::UNSUPPORTED_MEDIA_TYPE => {
            Code::Unimplemented
        }
        // Senders retry this code only if it comes with `RetryInfo`, which errd does not send.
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
