//! The HTTP server: listeners, access control and routes.
//!
//! Starting it takes three steps, so that a bad setting is reported before any port is taken:
//!
//! 1. [`Plan::new`] validates the [`Settings`], and reads the tokens and certificates.
//! 2. [`Plan::bind`] opens the sockets.
//! 3. `Listeners::serve` accepts connections until shutdown.
//!
//! A request passes through `connection` (TLS, timeouts and the connection limit), `router` and `access`, and
//! then reaches its route. The ingest routes are in `envelopes`, `otlp` and `exec_batch`, which all read
//! their bodies with `upload`. The routes that answer queries are in `read`, and `answer` sends what they
//! return. A tap has a listener of its own and uses none of the routes.

mod access;
mod answer;
mod connection;
mod descriptors;
mod drain_body;
mod envelopes;
mod exec_batch;
mod ingest_params;
mod io;
mod listeners;
mod openapi;
mod otlp;
mod page;
mod plan;
mod problem;
mod query_string;
pub mod read;
mod router;
mod slots;
mod socket;
mod tap;
mod tls;
mod upload;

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
    /// A file with the token that may do everything. `ERRD_TOKEN` overrides it.
    pub token_file: Option<PathBuf>,
    /// A file with a token that may send but not read. `ERRD_INGEST_TOKEN` overrides it.
    pub ingest_token_file: Option<PathBuf>,
    /// Allows `listen` to be a non-loopback address even though no token is set.
    pub allow_anyone_on_the_network: bool,
    /// A PEM certificate chain. With it, `listen` and the OTLP ports speak only TLS.
    pub tls_cert_file: Option<PathBuf>,
    /// The certificate's private key, as PEM.
    pub tls_key_file: Option<PathBuf>,
}

/// One tap: a reverse proxy that listens on `listen` and forwards to `upstream`.
#[derive(Clone, Debug)]
pub struct TapSettings {
    pub listen: SocketAddr,
    pub upstream: reqwest::Url,
    pub options: SourceOptions,
}

/// What the server listens on and who may use it, before validation.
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
    /// The options for ingest requests that name no contract or service themselves.
    pub default_options: SourceOptions,
}

/// The state that every route handler receives.
#[derive(Clone, Debug)]
pub struct Api {
    pub context: SourceContext,
    pub lookup: Lookup,
    pub metrics: Metrics,
    pub store_arguments: crate::drift::StoreArguments,
}
