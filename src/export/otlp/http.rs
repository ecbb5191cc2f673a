//! The HTTP client under the OTLP exporters. They reduce every failure to a phrase, so it keeps what the
//! collector really answered.

use std::sync::{Arc, Mutex, PoisonError};

use jiff::Timestamp;
use opentelemetry_http::{Bytes, HttpClient, HttpError, Request, Response};
use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceResponse;
use prost::Message;
use reqwest::header::{CONTENT_ENCODING, CONTENT_TYPE, HeaderMap, RETRY_AFTER};
use reqwest::{Identity, StatusCode, Url};
use serde_json::Value;

use super::limits;
use super::settings::{Protocol, SignalEndpoint};
use crate::endpoint::{self, read_pem};
use crate::export::delivery::{Outage, SendError};

#[derive(Clone)]
pub struct OtlpHttpClient {
    http: reqwest::Client,
    url: Url,
    protocol: Protocol,
    failure: Arc<Mutex<Option<SendError>>>,
}

/// Leaves out the URL, whose query may hold a key.
impl std::fmt::Debug for OtlpHttpClient {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Client").finish_non_exhaustive()
    }
}

impl OtlpHttpClient {
    pub fn new(target: &SignalEndpoint) -> Result<Self, String> {
        let mut builder = endpoint::client_for(&target.url, target.ca_file.as_deref())?;
        if let Some([certificate, key]) = &target.identity {
            let identity = Identity::from_pem(&[read_pem(certificate)?, read_pem(key)?].join(&b'\n'));
            let mistake = |_| {
                format!("{} and {} are not a PEM certificate and key", certificate.display(), key.display())
            };
            builder = builder.identity(identity.map_err(mistake)?);
        }
        let http = builder.default_headers(target.headers.clone()).build();
        let http = http.map_err(|error| {
            format!("cannot set up TLS ({}); check the certificates", endpoint::describe(error))
        })?;
        Ok(Self { http, url: target.url.clone(), protocol: target.protocol, failure: Arc::default() })
    }

    /// How the latest request failed, if it did.
    pub fn take_failure(&self) -> Option<SendError> {
        self.failure.lock().unwrap_or_else(PoisonError::into_inner).take()
    }

    async fn post(&self, request: Request<Bytes>) -> Result<(), SendError> {
        let unreachable = |error| {
            SendError::outage(format!("the collector does not answer ({})", endpoint::describe(error)))
        };
        // The exporter adds the variables' headers by rules of its own; the client has the right ones.
        let describing_body = [CONTENT_TYPE, CONTENT_ENCODING].into_iter();
        let headers =
            describing_body.filter_map(|name| Some((name.clone(), request.headers().get(name)?.clone())));
        let post = self.http.post(self.url.clone()).headers(headers.collect());
        let response = post.body(request.into_body()).send().await.map_err(unreachable)?;
        if !response.status().is_success() {
            return Err(refusal(response.status(), response.headers()));
        }
        let body = endpoint::read_up_to(response, limits::ANSWER_BYTES).await.map_err(unreachable)?;
        match refused_items(&body, self.protocol) {
            None | Some(0) => Ok(()),
            Some(refused) => {
                Err(SendError::Partial { refused, reason: "the collector refused them; see its log".into() })
            }
        }
    }
}

#[async_trait::async_trait]
impl HttpClient for OtlpHttpClient {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let failure = self.post(request).await.err();
        *self.failure.lock().unwrap_or_else(PoisonError::into_inner) = failure;
        Ok(Response::default())
    }
}

/// An SDK would also drop data on a 401, 404 or 500. errd has it on disk, so it waits for the mend.
/// The body is never shown, since it can echo a credential.
fn refusal(status: StatusCode, headers: &HeaderMap) -> SendError {
    let advice = match status.as_u16() {
        400 | 413 | 422 => return SendError::Rejected(format!("the collector answered {status}")),
        401 | 403 => "; check the headers",
        300..400 | 404 | 405 | 415 => "; check the endpoint and the protocol",
        _ => "",
    };
    let retry_after = headers
        .get(RETRY_AFTER)
        .and_then(|value| endpoint::retry_after(value.to_str().ok()?, Timestamp::now()));
    SendError::Outage(Outage { reason: format!("the collector answered {status}{advice}"), retry_after })
}

/// The count in a partial success. In protobuf, the answers to logs and to metrics are alike.
fn refused_items(body: &[u8], protocol: Protocol) -> Option<u64> {
    if protocol != Protocol::HttpJson {
        return ExportLogsServiceResponse::decode(body)
            .ok()?
            .partial_success?
            .rejected_log_records
            .try_into()
            .ok();
    }
    let answer: Value = serde_json::from_slice(body).ok()?;
    let partial = answer.get("partialSuccess")?;
    let count = partial.get("rejectedLogRecords").or_else(|| partial.get("rejectedDataPoints"))?;
    count.as_u64().or_else(|| count.as_str()?.parse().ok())
}
