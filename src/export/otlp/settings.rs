//! Combines the `[otlp_export]` table with the standard `OTEL_*` variables into one endpoint for each signal.

use std::path::PathBuf;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use reqwest::Url;
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderName, HeaderValue};
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString};

use crate::endpoint::{self, Secret};
use crate::model::text::printable;
use crate::model::time::Period;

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

/// Reads settings and variables, and collects their errors.
pub struct Resolver<'a> {
    pub settings: &'a Settings,
    pub environment: &'a dyn Fn(&str) -> Option<String>,
    pub errors: Vec<String>,
}

/// A variable's name and its value.
type Variable = (String, String);

impl Resolver<'_> {
    /// `None` when the signal is off, or its settings have an error.
    pub fn target(&mut self, signal: ExportSignal) -> Option<SignalEndpoint> {
        if !self.is_enabled(signal) {
            return None;
        }
        let configured =
            self.settings.endpoint.as_ref().map(|url| ("`endpoint`".into(), url.expose().into()));
        let endpoint = configured.or_else(|| self.option(signal, "ENDPOINT"));
        if endpoint.is_none() && signal == ExportSignal::Logs {
            self.errors.push("records are on with nowhere to go; set `endpoint`".into());
        }
        let (setting_name, address) = endpoint?;

        let protocol = self.protocol(signal);
        let url = self.url(signal, protocol, &setting_name, &address);
        let mut headers = self.headers(signal);
        let timeout = self.timeout(signal);
        let identity = self.identity(signal);
        // A bad URL ends the work only here, so that errors in the other settings are reported with it.
        let mut url = url?;
        if let Some(login) = endpoint::take_login(&mut url).and_then(basic_auth) {
            headers.entry(AUTHORIZATION).or_insert(login);
        }
        Some(SignalEndpoint {
            setting_name,
            url,
            protocol,
            headers,
            gzip: self.settings.gzip || self.gzip(signal),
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
        self.milliseconds(self.variable("OTEL_METRIC_EXPORT_INTERVAL")).unwrap_or(DEFAULT_INTERVAL)
    }

    /// `OTEL_RESOURCE_ATTRIBUTES`, then `OTEL_SERVICE_NAME`, so that the later wins.
    pub fn resource_attributes(&self) -> Vec<(String, String)> {
        let listed = self.variable("OTEL_RESOURCE_ATTRIBUTES").unwrap_or_default().1;
        let service = self.variable("OTEL_SERVICE_NAME").map(|(_, name)| ("service.name".into(), name));
        parse_pairs(&listed).flatten().chain(service).collect()
    }

    /// Whether the variables ask for logs, which is not enough to send records.
    pub fn expects_logs(&self) -> bool {
        let asked =
            ["OTEL_LOGS_EXPORTER", "OTEL_EXPORTER_OTLP_LOGS_ENDPOINT"].map(|name| self.variable(name));
        asked.iter().any(Option::is_some)
            && self.settings.records.is_none()
            && self.is_allowed(ExportSignal::Logs)
    }

    fn is_enabled(&self, signal: ExportSignal) -> bool {
        if !self.is_allowed(signal) {
            return false;
        }
        match signal {
            ExportSignal::Metrics => self.settings.metrics.unwrap_or(true),
            ExportSignal::Logs => {
                self.settings.records.unwrap_or_else(|| is_true(self.variable(RECORDS_VARIABLE)))
            }
        }
    }

    /// The standard switches turn a signal off whatever the config says.
    fn is_allowed(&self, signal: ExportSignal) -> bool {
        let has_otlp =
            |(_, list): Variable| list.split(',').any(|name| name.trim().eq_ignore_ascii_case("otlp"));
        !is_true(self.variable("OTEL_SDK_DISABLED"))
            && self.variable(&format!("OTEL_{signal}_EXPORTER")).is_none_or(has_otlp)
    }

    fn protocol(&mut self, signal: ExportSignal) -> Protocol {
        if let Some(protocol) = self.settings.protocol {
            return protocol;
        }
        let Some((name, value)) = self.option(signal, "PROTOCOL") else {
            return Protocol::default();
        };
        let error = |_| format!("{name} is `{}`; use grpc, http/protobuf or http/json", printable(&value));
        self.collect_error(value.parse().map_err(error)).unwrap_or_default()
    }

    fn url(
        &mut self,
        signal: ExportSignal,
        protocol: Protocol,
        setting_name: &str,
        address: &str,
    ) -> Option<Url> {
        let scheme = match protocol {
            Protocol::Grpc if address.contains("://") => "",
            Protocol::Grpc if is_true(self.option(signal, "INSECURE")) => "http://",
            Protocol::Grpc => "https://",
            Protocol::HttpProtobuf | Protocol::HttpJson => "",
        };
        let url = endpoint::parse_url(&format!("{scheme}{address}"));
        let mut url = self.collect_error(url.map_err(|error| format!("{setting_name}: {error}")))?;
        // A signal's own variable has the signal in its name, and holds the full URL. The others hold a base.
        let is_base = !setting_name.contains(&signal.to_string());
        if is_base && protocol != Protocol::Grpc {
            let base = url.path().trim_end_matches('/');
            url.set_path(&format!("{base}/v1/{}", signal.to_string().to_lowercase()));
        }
        Some(url)
    }

    fn headers(&mut self, signal: ExportSignal) -> HeaderMap {
        let file =
            self.collect_error(Secret::resolve("headers", None, self.settings.headers_file.as_deref(), None));
        let configured = file.flatten().map(|list| ("`headers_file`".into(), list.expose().into()));
        let (name, list): Variable =
            configured.or_else(|| self.option(signal, "HEADERS")).unwrap_or_default();
        let header = |pair: Option<(String, String)>| {
            let (name, value) = pair?;
            Some((HeaderName::try_from(name).ok()?, sensitive(&value)?))
        };
        let headers = parse_pairs(&list).map(header).collect::<Option<HeaderMap>>();
        let error = || format!("{name} holds something that is not a header; write name=value,name=value");
        self.collect_error(headers.ok_or_else(error)).unwrap_or_default()
    }

    /// Any other value is not an error: it may be meant for another SDK, and sending uncompressed loses nothing.
    fn gzip(&self, signal: ExportSignal) -> bool {
        self.option(signal, "COMPRESSION").is_some_and(|(_, value)| value.eq_ignore_ascii_case("gzip"))
    }

    fn identity(&mut self, signal: ExportSignal) -> Option<[PathBuf; 2]> {
        let certificate = self.path(signal, "CLIENT_CERTIFICATE");
        let key = self.path(signal, "CLIENT_KEY");
        if certificate.is_some() != key.is_some() {
            let error = "set both OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE and OTEL_EXPORTER_OTLP_CLIENT_KEY, or neither";
            self.errors.push(error.into());
        }
        Some([certificate?, key?])
    }

    /// A push of metrics is one request, so the shorter of its two timeouts applies.
    fn timeout(&mut self, signal: ExportSignal) -> Duration {
        let request = self.milliseconds(self.option(signal, "TIMEOUT")).unwrap_or(DEFAULT_TIMEOUT);
        if signal != ExportSignal::Metrics {
            return request;
        }
        let push = self.variable("OTEL_METRIC_EXPORT_TIMEOUT");
        self.milliseconds(push).map_or(request, |push| push.min(request))
    }

    /// 0 counts as unset.
    fn milliseconds(&mut self, variable: Option<Variable>) -> Option<Duration> {
        let (name, value) = variable?;
        let error = |_| format!("{name} is `{}`; write a whole number of milliseconds", printable(&value));
        let milliseconds: u32 = self.collect_error(value.parse().map_err(error))?;
        (milliseconds > 0).then(|| Duration::from_millis(milliseconds.into()))
    }

    fn path(&self, signal: ExportSignal, option: &str) -> Option<PathBuf> {
        self.option(signal, option).map(|(_, path)| path.into())
    }

    /// An exporter's option: the signal's own variable, or else the general one.
    fn option(&self, signal: ExportSignal, option: &str) -> Option<Variable> {
        let own = self.variable(&format!("OTEL_EXPORTER_OTLP_{signal}_{option}"));
        own.or_else(|| self.variable(&format!("OTEL_EXPORTER_OTLP_{option}")))
    }

    /// An empty variable is an unset one.
    fn variable(&self, name: &str) -> Option<Variable> {
        let value = (self.environment)(name)?.trim().to_owned();
        (!value.is_empty()).then(|| (name.into(), value))
    }

    /// Returns the value, or adds the error to the list so that validation can continue.
    pub fn collect_error<T>(&mut self, result: Result<T, String>) -> Option<T> {
        result.map_err(|error| self.errors.push(error)).ok()
    }
}

fn is_true(variable: Option<Variable>) -> bool {
    variable.is_some_and(|(_, value)| value.eq_ignore_ascii_case("true") || value == "1")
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
