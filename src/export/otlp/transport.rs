//! Builds `opentelemetry-otlp`'s exporters, and classifies the results of their requests.

use std::time::Duration;

use opentelemetry_otlp::{
    Compression, ExporterBuildError, LogExporter, MetricExporter, RetryPolicy, WithExportConfig,
    WithHttpConfig, WithTonicConfig,
};
use opentelemetry_sdk::error::{OTelSdkError, OTelSdkResult};
use reqwest::header::HeaderMap;
use tonic::metadata::MetadataMap;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};

use super::http;
use super::settings::{Protocol, SignalEndpoint};
use crate::endpoint::read_pem;
use crate::export::delivery::SendError;

/// The exporters report a gRPC failure only as text. These parts of it mean that a request is too large,
/// or malformed.
const TOO_LARGE: [&str; 2] = ["code: ResourceExhausted", "code: OutOfRange"];
const MALFORMED: &str = "code: InvalidArgument";

/// The validated settings for reaching one collector. Its exporters can be built only inside a runtime.
#[derive(Debug)]
pub struct CollectorConnection {
    client: ProtocolClient,
    gzip: bool,
    timeout: Duration,
}

#[derive(Debug)]
enum ProtocolClient {
    Http(http::OtlpHttpClient, opentelemetry_otlp::Protocol),
    Grpc(Box<Endpoint>, HeaderMap),
}

impl CollectorConnection {
    pub fn new(target: &SignalEndpoint) -> Result<Self, String> {
        let client = match target.protocol {
            Protocol::Grpc => ProtocolClient::Grpc(grpc_endpoint(target)?.into(), target.headers.clone()),
            Protocol::HttpProtobuf => ProtocolClient::Http(
                http::OtlpHttpClient::new(target)?,
                opentelemetry_otlp::Protocol::HttpBinary,
            ),
            Protocol::HttpJson => ProtocolClient::Http(
                http::OtlpHttpClient::new(target)?,
                opentelemetry_otlp::Protocol::HttpJson,
            ),
        };
        Ok(Self { client, gzip: target.gzip, timeout: target.timeout })
    }

    pub fn metric_exporter(&self) -> Result<MetricExporter, ExporterBuildError> {
        let builder = MetricExporter::builder();
        match &self.client {
            ProtocolClient::Http(client, protocol) => {
                self.over_http(builder.with_http(), client, *protocol).build()
            }
            ProtocolClient::Grpc(endpoint, headers) => {
                self.over_grpc(builder.with_tonic(), endpoint, headers).build()
            }
        }
    }

    pub fn log_exporter(&self) -> Result<LogExporter, ExporterBuildError> {
        let builder = LogExporter::builder();
        match &self.client {
            ProtocolClient::Http(client, protocol) => {
                self.over_http(builder.with_http(), client, *protocol).build()
            }
            ProtocolClient::Grpc(endpoint, headers) => {
                self.over_grpc(builder.with_tonic(), endpoint, headers).build()
            }
        }
    }

    /// Runs one export. `can_split` says whether a smaller request is possible.
    pub async fn attempt(
        &self,
        export: impl Future<Output = OTelSdkResult>,
        can_split: bool,
    ) -> Result<(), SendError> {
        let result = tokio::time::timeout(self.timeout, export).await;
        let result = result.map_err(|_| SendError::outage("the collector does not answer in time"))?;
        match (result, &self.client) {
            (Ok(()), ProtocolClient::Http(client, _)) => client.take_failure().map_or(Ok(()), Err),
            (Ok(()), ProtocolClient::Grpc(..)) => Ok(()),
            (Err(OTelSdkError::InternalFailure(reason)), _) => {
                // These codes can also ask a client to slow down. So they may split a request, but for a
                // single record they are an outage, and the record is not dropped.
                let too_large = can_split && TOO_LARGE.iter().any(|code| reason.contains(code));
                if too_large || reason.contains(MALFORMED) {
                    Err(SendError::Rejected(reason))
                } else {
                    Err(SendError::outage(reason))
                }
            }
            (Err(error), _) => Err(SendError::outage(error)),
        }
    }

    fn over_http<B: WithExportConfig + WithHttpConfig>(
        &self,
        builder: B,
        client: &http::OtlpHttpClient,
        protocol: opentelemetry_otlp::Protocol,
    ) -> B {
        // Only the client knows the real URL, so that the exporter cannot put it in an error message.
        let builder = builder.with_endpoint("http://collector.invalid").with_protocol(protocol);
        let builder = builder.with_http_client(client.clone()).with_retry_policy(RetryPolicy::disabled());
        if self.gzip { builder.with_compression(Compression::Gzip) } else { builder }
    }

    /// Keeps the exporter's own few retries, since only they can see the wait that a server asks for.
    fn over_grpc<B: WithExportConfig + WithTonicConfig>(
        &self,
        builder: B,
        endpoint: &Endpoint,
        headers: &HeaderMap,
    ) -> B {
        let metadata = MetadataMap::from_headers(headers.clone());
        let set_headers = move |mut request: tonic::Request<()>| {
            request.metadata_mut().clone_from(&metadata);
            Ok(request)
        };
        let builder = builder.with_channel(endpoint.connect_lazy()).with_timeout(self.timeout);
        let builder = builder.with_interceptor(set_headers);
        if self.gzip { builder.with_compression(Compression::Gzip) } else { builder }
    }
}

fn grpc_endpoint(target: &SignalEndpoint) -> Result<Endpoint, String> {
    let describe = |error| {
        format!("cannot set up gRPC ({}); check the certificates", anyhow::Error::new(error).root_cause())
    };
    let endpoint = Endpoint::from_shared(target.url.origin().ascii_serialization()).map_err(describe)?;
    // Pings find a connection that died silently, which would otherwise time out every request for ever.
    let endpoint = endpoint.connect_timeout(target.timeout).http2_keep_alive_interval(Duration::from_mins(5));
    if target.url.scheme() == "http" {
        return Ok(endpoint);
    }
    let mut tls = match &target.ca_file {
        Some(path) => {
            // tonic accepts a file with no certificate in it, and then trusts no server. Building an HTTP
            // client reports that as an error.
            drop(crate::endpoint::client_for(&target.url, Some(path))?);
            ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read_pem(path)?))
        }
        None => ClientTlsConfig::new().with_native_roots(),
    };
    if let Some([certificate, key]) = &target.identity {
        tls = tls.identity(Identity::from_pem(read_pem(certificate)?, read_pem(key)?));
    }
    endpoint.tls_config(tls).map_err(describe)
}
