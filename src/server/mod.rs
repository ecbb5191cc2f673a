//! HTTP: listeners, access control and routes.

mod page;
mod problem;
pub mod read;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use crate::export::metrics::Metrics;
use crate::lookup::Lookup;
use crate::source::{Binding, Intake};

/// The `[access]` table. `ERRD_TOKEN` and `ERRD_INGEST_TOKEN` are read when it is checked.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AccessSettings {
    pub token_file: Option<PathBuf>,
    pub ingest_token_file: Option<PathBuf>,
    pub allow_anyone_on_the_network: bool,
    pub tls_cert_file: Option<PathBuf>,
    pub tls_key_file: Option<PathBuf>,
}

#[derive(Clone, Debug)]
pub struct Tap {
    pub listen: SocketAddr,
    pub upstream: reqwest::Url,
    pub binding: Binding,
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub listen: SocketAddr,
    /// Also serve ports 4317 and 4318 on the address of `listen`.
    pub otlp: bool,
    pub metrics_listen: Option<SocketAddr>,
    pub taps: Vec<Tap>,
    pub access: AccessSettings,
    /// Where people reach the page. Its host is allowed in `Host` and `Origin`.
    pub external_url: Option<reqwest::Url>,
    /// For requests that name no contract or service.
    pub binding: Binding,
}

/// Settings that were found sound, with their tokens and certificates read.
#[derive(Debug)]
pub struct Plan {}

impl Plan {
    /// Binds nothing, needs no runtime, and returns every mistake.
    pub fn new(_settings: Settings) -> Result<Self, Vec<String>> {
        todo!()
    }

    /// The addresses that take OTLP.
    pub fn otlp_addresses(&self) -> Vec<SocketAddr> {
        todo!()
    }

    /// Takes every port, and the socket on which the CLI needs no token. Call it inside the runtime.
    pub fn bind(self, _socket: &Path) -> anyhow::Result<Listeners> {
        todo!()
    }
}

/// What the routes work with.
#[derive(Clone, Debug)]
pub struct Api {
    pub intake: Intake,
    pub lookup: Lookup,
    pub metrics: Metrics,
}

#[derive(Debug)]
pub struct Listeners {}

impl Listeners {
    /// Such as `http://127.0.0.1:3773`, with the real port if port 0 was asked for.
    pub fn url(&self) -> String {
        todo!()
    }

    /// Logs the listeners other than the main one, and serves until `stop`; then lets requests in flight finish.
    pub async fn serve(self, _api: Api, _stop: CancellationToken) {
        todo!()
    }
}
