//! Combines the `[otlp_export]` table with the standard `OTEL_*` variables into one endpoint for each signal.

use std::path::PathBuf;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use reqwest::Url;
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderName, HeaderValue};
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString};

use super::variables::{self, OtelVariables, option_names};
use crate::endpoint::{self, Secret};
use crate::model::time::Period;

/// How messages name the config's key for the URL.
const ENDPOINT_KEY: &str = "`endpoint`";
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
const DEFAULT_INTERVAL: Duration = Duration::from_secs(60);
/// Turns the export of records on. The standard `OTEL_LOGS_EXPORTER` does not, because a sidecar often
/// inherits that from its application.
const RECORDS_VARIABLE: &str = "ERRD_OTLP_EXPORT_RECORDS";

/// The `[otlp_export]` table. `OTEL_*` variables fill in what it leaves out.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The collector's base URL. Over HTTP, `v1/metrics` or `v1/logs` is added to it.
    #[serde(serialize_with = "endpoint::serialize_optional_url")]
    pub endpoint: Option<Secret>,
    pub protocol: Option<Protocol>,
    /// A file that holds `name=value` pairs, percent-encoded and separated by commas or lines.
    pub headers_file: Option<PathBuf>,
    /// The certificates to trust instead of the system's, as PEM.
    pub ca_file: Option<PathBuf>,
    /// Compress requests, whatever the variables say.
    pub gzip: bool,
    /// Push the metrics. On by default.
    pub metrics: Option<bool>,
    /// The time between two pushes of the metrics.
    pub interval: Option<Period>,
    /// Send each record as a log. Off by default.
    pub records: Option<bool>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, EnumString)]
#[strum(ascii_case_insensitive)]
pub enum Protocol {
    #[serde(rename = "grpc")]
    #[strum(serialize = "grpc")]
    Grpc,
    #[default]
    #[serde(rename = "http/protobuf")]
    #[strum(serialize = "http/protobuf")]
    HttpProtobuf,
    #[serde(rename = "http/json")]
    #[strum(serialize = "http/json")]
    HttpJson,
}

/// Displays in capitals, as in `OTEL_EXPORTER_OTLP_LOGS_ENDPOINT`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display)]
#[strum(serialize_all = "UPPERCASE")]
pub enum ExportSignal {
    Metrics,
    Logs,
}

/// Where one signal goes, and how.
pub struct SignalEndpoint {
    /// The setting or variable that gave the URL. Messages show this, never the URL itself.
    pub setting_name: String,
    /// With no user or password; those are in `headers`.
    pub url: Url,
    pub protocol: Protocol,
    pub headers: HeaderMap,
    pub gzip: bool,
    pub timeout: Duration,
    pub ca_file: Option<PathBuf>,
    /// A client certificate and its key.
    pub identity: Option<[PathBuf; 2]>,
}

impl SignalEndpoint {
    pub fn is_from_variable(&self) -> bool {
        self.setting_name != ENDPOINT_KEY
    }
}

/// Reads settings and variables. A fault in the settings is an error, and one in a variable is a warning.
pub struct Resolver<'a> {
    pub settings: &'a Settings,
    pub variables: OtelVariables<'a>,
    pub errors: Vec<String>,
}

impl<'a> Resolver<'a> {
    pub fn new(settings: &'a Settings, environment: &'a dyn Fn(&str) -> Option<String>) -> Self {
        Self { settings, variables: OtelVariables::new(environment), errors: Vec::new() }
    }

    /// `None` when the signal is off, or has no usable endpoint.
    pub fn target(&mut self, signal: ExportSignal) -> Option<SignalEndpoint> {
        if !self.is_enabled(signal) {
            return None;
        }
        if self.settings.endpoint.is_none() && self.variables.option(signal, "ENDPOINT").is_none() {
            if signal == ExportSignal::Logs {
                self.errors.push("records are on with nowhere to go; set `endpoint`".into());
            }
            return None;
        }

        let protocol = self.protocol(signal);
        let endpoint = self.endpoint(signal, protocol);
        let mut headers = self.headers(signal);
        let timeout = self.timeout(signal);
        let identity = self.identity(signal);
        let is_gzip = self.variables.parsed_option(signal, "COMPRESSION", variables::parse_is_gzip);
        if signal == ExportSignal::Metrics {
            let name = "OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE";
            self.variables.parsed(name, variables::check_temporality);
        }
        // A bad URL ends the work only here, so that faults in the other settings are reported with it.
        let (setting_name, mut url) = endpoint?;
        if let Some(login) = endpoint::take_login(&mut url).and_then(basic_auth) {
            headers.entry(AUTHORIZATION).or_insert(login);
        }
        Some(SignalEndpoint {
            setting_name,
            url,
            protocol,
            headers,
            gzip: self.settings.gzip || is_gzip == Some(true),
            timeout,
            ca_file: self.settings.ca_file.clone().or_else(|| self.path(signal, "CERTIFICATE")),
            identity,
        })
    }

    pub fn interval(&mut self) -> Duration {
        match self.settings.interval {
            Some(Period(Duration::ZERO)) => {
                self.errors.push("`interval` is 0; write 60s, for example".into())
            }
            Some(Period(interval)) => return interval,
            None => {}
        }
        self.variables
            .parsed("OTEL_METRIC_EXPORT_INTERVAL", variables::parse_interval)
            .unwrap_or(DEFAULT_INTERVAL)
    }

    /// `OTEL_RESOURCE_ATTRIBUTES`, then `OTEL_SERVICE_NAME`, so that the later wins.
    pub fn resource_attributes(&mut self) -> Vec<(String, String)> {
        let listed = self.variables.parsed("OTEL_RESOURCE_ATTRIBUTES", |list| {
            parse_pairs(list).collect::<Option<Vec<_>>>().ok_or("write name=value,name=value")
        });
        let service = self.variables.text("OTEL_SERVICE_NAME").map(|name| ("service.name".into(), name));
        listed.into_iter().flatten().chain(service).collect()
    }

    /// Whether the variables ask for logs, which is not enough to send records.
    pub fn expects_logs(&mut self) -> bool {
        let names = ["OTEL_LOGS_EXPORTER", "OTEL_EXPORTER_OTLP_LOGS_ENDPOINT"];
        names.iter().any(|name| self.variables.text(name).is_some())
            && self.settings.records.is_none()
            && self.is_allowed(ExportSignal::Logs)
    }

    fn is_enabled(&mut self, signal: ExportSignal) -> bool {
        let is_wanted = match signal {
            ExportSignal::Metrics => self.settings.metrics.unwrap_or(true),
            ExportSignal::Logs => self.settings.records.unwrap_or_else(|| {
                // This variable is errd's own, and takes `1` too.
                self.variables.text(RECORDS_VARIABLE).as_deref() == Some("1")
                    || self.variables.is_true(&[RECORDS_VARIABLE])
            }),
        };
        is_wanted && self.is_allowed(signal)
    }

    /// The standard switches turn a signal off whatever the config says.
    fn is_allowed(&mut self, signal: ExportSignal) -> bool {
        if self.variables.is_true(&["OTEL_SDK_DISABLED"]) {
            return false;
        }
        self.variables.parsed(&format!("OTEL_{signal}_EXPORTER"), variables::parse_lists_otlp).unwrap_or(true)
    }

    fn protocol(&mut self, signal: ExportSignal) -> Protocol {
        let parse = |value: &str| value.parse().or(Err("use grpc, http/protobuf or http/json"));
        self.settings
            .protocol
            .or_else(|| self.variables.parsed_option(signal, "PROTOCOL", parse))
            .unwrap_or_default()
    }

    /// The URL, with the name of the setting or variable that gave it.
    fn endpoint(&mut self, signal: ExportSignal, protocol: Protocol) -> Option<(String, Url)> {
        if let Some(address) = &self.settings.endpoint {
            let url = self.url(signal, protocol, address.expose(), true);
            let url = self.collect_error(url.map_err(|error| format!("{ENDPOINT_KEY}: {error}")))?;
            return Some((ENDPOINT_KEY.into(), url));
        }
        // A signal's own variable holds the full URL, and the general one holds a base.
        for (name, is_base) in option_names(signal, "ENDPOINT").into_iter().zip([false, true]) {
            let Some(address) = self.variables.text(&name) else { continue };
            match self.url(signal, protocol, &address, is_base) {
                Ok(url) => return Some((name, url)),
                Err(error) => self.variables.warnings.push(format!("{name} is ignored: {error}")),
            }
        }
        None
    }

    fn url(
        &mut self,
        signal: ExportSignal,
        protocol: Protocol,
        address: &str,
        is_base: bool,
    ) -> Result<Url, String> {
        let mut scheme = "";
        if protocol == Protocol::Grpc && !address.contains("://") {
            let [own, general] = option_names(signal, "INSECURE");
            scheme = if self.variables.is_true(&[&own, &general]) { "http://" } else { "https://" };
        }
        let mut url = endpoint::parse_url(&format!("{scheme}{address}"))?;
        if is_base && protocol != Protocol::Grpc {
            let base = url.path().trim_end_matches('/');
            url.set_path(&format!("{base}/v1/{}", signal.to_string().to_lowercase()));
        }
        Ok(url)
    }

    fn headers(&mut self, signal: ExportSignal) -> HeaderMap {
        const FAULT: &str = "something that is not a header; write name=value,name=value";
        let file = Secret::resolve("headers", None, self.settings.headers_file.as_deref(), None);
        if let Some(list) = self.collect_error(file).flatten() {
            let headers = parse_headers(list.expose()).collect::<Option<HeaderMap>>();
            return self
                .collect_error(headers.ok_or(format!("`headers_file` holds {FAULT}")))
                .unwrap_or_default();
        }
        let Some((name, list)) = self.variables.option(signal, "HEADERS") else { return HeaderMap::new() };
        // The other headers are kept, since one of them is probably the credential.
        if parse_headers(&list).any(|header| header.is_none()) {
            self.variables.warnings.push(format!("part of {name} is ignored, since it is {FAULT}"));
        }
        parse_headers(&list).flatten().collect()
    }

    fn identity(&mut self, signal: ExportSignal) -> Option<[PathBuf; 2]> {
        let certificate = self.path(signal, "CLIENT_CERTIFICATE");
        let key = self.path(signal, "CLIENT_KEY");
        if certificate.is_some() != key.is_some() {
            let warning = "errd sends no client certificate; set both OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE and \
                           OTEL_EXPORTER_OTLP_CLIENT_KEY, or neither";
            self.variables.warnings.push(warning.into());
        }
        Some([certificate?, key?])
    }

    /// A push of metrics is one request, so the shorter of its two timeouts applies.
    fn timeout(&mut self, signal: ExportSignal) -> Duration {
        let request = self.variables.parsed_option(signal, "TIMEOUT", variables::parse_timeout);
        let request = request.unwrap_or(DEFAULT_TIMEOUT);
        if signal != ExportSignal::Metrics {
            return request;
        }
        let push = self.variables.parsed("OTEL_METRIC_EXPORT_TIMEOUT", variables::parse_timeout);
        push.map_or(request, |push| push.min(request))
    }

    fn path(&self, signal: ExportSignal, option: &str) -> Option<PathBuf> {
        self.variables.option(signal, option).map(|(_, path)| path.into())
    }

    /// Returns the value, or adds the error to the list so that validation can continue.
    pub fn collect_error<T>(&mut self, result: Result<T, String>) -> Option<T> {
        result.map_err(|error| self.errors.push(error)).ok()
    }
}

/// The headers of `a=1,b=x%20y`; `None` for an entry that is not one.
fn parse_headers(list: &str) -> impl Iterator<Item = Option<(HeaderName, HeaderValue)>> {
    parse_pairs(list).map(|pair| {
        let (name, value) = pair?;
        Some((HeaderName::try_from(name).ok()?, sensitive(&value)?))
    })
}

/// The entries of `a=1,b=x%20y`; `None` for one that is not a pair.
fn parse_pairs(list: &str) -> impl Iterator<Item = Option<(String, String)>> {
    let decode = |text: &str| percent_decode_str(text.trim()).decode_utf8_lossy().into_owned();
    let entries = list.split([',', '\n']).filter(|entry| !entry.trim().is_empty());
    entries.map(move |entry| entry.split_once('=').map(|(name, value)| (decode(name), decode(value))))
}

fn sensitive(text: &str) -> Option<HeaderValue> {
    let mut value = HeaderValue::try_from(text).ok()?;
    value.set_sensitive(true);
    Some(value)
}

fn basic_auth((user, password): (String, Secret)) -> Option<HeaderValue> {
    use base64::prelude::{BASE64_STANDARD, Engine};
    sensitive(&format!("Basic {}", BASE64_STANDARD.encode(format!("{user}:{}", password.expose()))))
}
