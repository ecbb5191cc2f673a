//! HTTP: listeners, access control and routes.

mod access;
mod connection;
mod envelopes;
mod exec_batch;
mod ingest_params;
mod listeners;
mod openapi;
mod otlp;
mod page;
mod plan;
mod problem;
mod query_string;
pub mod read;
mod router;
mod socket;
mod tap;
mod tls;
mod unread;
mod upload;
mod wire;

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

pub use plan::Plan;

use crate::export::metrics::Metrics;
use crate::lookup::Lookup;
use crate::source::{SourceContext, SourceOptions};

/// The `[access]` table. `ERRD_TOKEN` and `ERRD_INGEST_TOKEN` are read when it is checked.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AccessSettings {
    /// Holds the token that may do everything. `ERRD_TOKEN` comes before it.
    pub token_file: Option<PathBuf>,
    /// Holds a token that may send and not read. `ERRD_INGEST_TOKEN` comes before it.
    pub ingest_token_file: Option<PathBuf>,
    /// Lets `listen` be other than loopback with no token.
    pub allow_anyone_on_the_network: bool,
    /// A PEM certificate chain. With it, `listen` and the OTLP ports speak only TLS.
    pub tls_cert_file: Option<PathBuf>,
    /// The certificate's private key, as PEM.
    pub tls_key_file: Option<PathBuf>,
}

#[derive(Clone, Debug)]
pub struct TapSettings {
    pub listen: SocketAddr,
    pub upstream: reqwest::Url,
    pub binding: SourceOptions,
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub listen: SocketAddr,
    /// Also serve ports 4317 and 4318 on the address of `listen`.
    pub otlp: bool,
    pub metrics_listen: Option<SocketAddr>,
    pub taps: Vec<TapSettings>,
    pub access: AccessSettings,
    /// Where people reach the page. Its host is allowed in `Host` and `Origin`.
    pub external_url: Option<reqwest::Url>,
    /// For requests that name no contract or service.
    pub binding: SourceOptions,
}

/// What the routes work with.
#[derive(Clone, Debug)]
pub struct Api {
    pub context: SourceContext,
    pub lookup: Lookup,
    pub metrics: Metrics,
}
