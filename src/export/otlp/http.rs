//! The HTTP client that the OTLP exporters send through.
//!
//! The exporters reduce every failure to a string, which loses the status and `Retry-After`. So this client
//! always reports success to them, and keeps the real result for [`OtlpHttpClient::take_failure`].

use std::sync::{Arc, Mutex, PoisonError};

use opentelemetry_http::{Bytes, HttpClient, HttpError, Request, Response};
use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceResponse;
use prost::Message;
use reqwest::header::{CONTENT_ENCODING, CONTENT_TYPE, HeaderMap};
use reqwest::{Identity, StatusCode, Url};
use serde_json::Value;

use super::limits;
use super::settings::{Protocol, SignalEndpoint};
use crate::endpoint::{self, read_pem};
use crate::export::delivery::{self, Outage, SendError};
use crate::model::time;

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
            let invalid_pem = |_| {
                format!("{} and {} are not a PEM certificate and key", certificate.display(), key.display())
            };
            builder = builder.identity(identity.map_err(invalid_pem)?);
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
        let connection_error = |error| {
            SendError::outage(format!("the collector does not answer ({})", endpoint::describe(error)))
        };
        // The exporter adds headers from the environment by its own rules. The client already has the right
        // ones, so only those that describe the body are copied.
        let mut post = self.http.post(self.url.clone());
        for name in [CONTENT_TYPE, CONTENT_ENCODING] {
            if let Some(value) = request.headers().get(&name) {
                post = post.header(name, value);
            }
        }
        let response = post.body(request.into_body()).send().await.map_err(connection_error)?;
        if !response.status().is_success() {
            return Err(status_error(response.status(), response.headers()));
        }
        let body = endpoint::read_up_to(response, limits::RESPONSE_BYTES).await.map_err(connection_error)?;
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

/// An SDK would also drop its data on a 401, 404 or 500. errd has the data on disk, so it retries until the
/// cause is fixed. The response's body is never shown, because it can echo a credential.
fn status_error(status: StatusCode, headers: &HeaderMap) -> SendError {
    let advice = match status.as_u16() {
        400 | 413 | 422 => return SendError::Rejected(format!("the collector answered {status}")),
        401 | 403 => "; check the headers",
        300..400 | 404 | 405 | 415 => "; check the endpoint and the protocol",
        _ => "",
    };
    let retry_after = delivery::retry_after(headers, time::now());
    SendError::Outage(Outage { reason: format!("the collector answered {status}{advice}"), retry_after })
}

/// The number of items that a partial success reports as refused. In protobuf, the responses for logs and
/// for metrics have the same layout, so one type decodes both.
fn refused_items(body: &[u8], protocol: Protocol) -> Option<u64> {
    if protocol != Protocol::HttpJson {
        let response = ExportLogsServiceResponse::decode(body).ok()?;
        return response.partial_success?.rejected_log_records.try_into().ok();
    }
    let response: Value = serde_json::from_slice(body).ok()?;
    let partial = response.get("partialSuccess")?;
    let count = partial.get("rejectedLogRecords").or_else(|| partial.get("rejectedDataPoints"))?;
    // OTLP's JSON allows a 64-bit integer to be a number or a string.
    count.as_u64().or_else(|| count.as_str()?.parse().ok())
}
