//! The `[otlp_export]` table and the standard variables, resolved into one plan.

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
/// errd's own, since a sidecar often inherits `OTEL_LOGS_EXPORTER` from its application.
const RECORDS_VARIABLE: &str = "ERRD_OTLP_EXPORT_RECORDS";

/// The `[otlp_export]` table. `OTEL_*` variables fill in what it leaves out.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The collector's base URL. Over HTTP, `v1/metrics` or `v1/logs` is added to it.
    #[serde(serialize_with = "endpoint::serialize_optional_url")]
    pub endpoint: Option<Secret>,
    pub protocol: Option<Protocol>,
    /// A file that holds `name=value` pairs, percent-encoded and parted by commas or lines.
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

/// It displays as in the variables' names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display)]
#[strum(serialize_all = "UPPERCASE")]
pub enum ExportSignal {
    Metrics,
    Logs,
}

/// Where one signal goes, and how.
pub struct SignalEndpoint {
    /// The setting or variable that gave the URL, for messages, which never hold the URL itself.
    pub named_by: String,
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

/// Reads settings and variables, and gathers their mistakes.
pub struct Resolver<'a> {
    pub settings: &'a Settings,
    pub environment: &'a dyn Fn(&str) -> Option<String>,
    pub mistakes: Vec<String>,
}

/// A variable's name and its value.
type Variable = (String, String);

impl Resolver<'_> {
    /// `None` when the signal is off, or its settings have a mistake.
    pub fn target(&mut self, signal: ExportSignal) -> Option<SignalEndpoint> {
        let configured =
            self.settings.endpoint.as_ref().map(|url| ("`endpoint`".into(), url.expose().into()));
        let endpoint = configured.or_else(|| self.option(signal, "ENDPOINT"));
        if endpoint.is_none() && signal == ExportSignal::Logs && self.is_wanted(signal) {
            self.mistakes.push("records are on with nowhere to go; set `endpoint`".into());
        }
        let (named_by, address) = endpoint.filter(|_| self.is_wanted(signal))?;

        let protocol = self.protocol(signal);
        let url = self.url(signal, protocol, &named_by, &address);
        let mut headers = self.headers(signal);
        let (timeout, identity) = (self.timeout(signal), self.identity(signal));
        let mut url = url?;
        if let Some(login) = endpoint::take_login(&mut url).and_then(basic_auth) {
            headers.entry(AUTHORIZATION).or_insert(login);
        }
        Some(SignalEndpoint {
            named_by,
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
                self.mistakes.push("`interval` is 0; write 60s, for example".into())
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
        pairs(&listed).flatten().chain(service).collect()
    }

    /// Whether the variables ask for logs, which is not enough to send records.
    pub fn expects_logs(&self) -> bool {
        let asked =
            ["OTEL_LOGS_EXPORTER", "OTEL_EXPORTER_OTLP_LOGS_ENDPOINT"].map(|name| self.variable(name));
        asked.iter().any(Option::is_some)
            && self.settings.records.is_none()
            && self.is_allowed(ExportSignal::Logs)
    }

    fn is_wanted(&self, signal: ExportSignal) -> bool {
        self.is_allowed(signal)
            && match signal {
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
        let (None, Some((name, value))) = (self.settings.protocol, self.option(signal, "PROTOCOL")) else {
            return self.settings.protocol.unwrap_or_default();
        };
        let mistake = |_| format!("{name} is `{}`; use grpc, http/protobuf or http/json", printable(&value));
        self.check(value.parse().map_err(mistake)).unwrap_or_default()
    }

    fn url(
        &mut self,
        signal: ExportSignal,
        protocol: Protocol,
        named_by: &str,
        address: &str,
    ) -> Option<Url> {
        let scheme = match protocol {
            Protocol::Grpc if address.contains("://") => "",
            Protocol::Grpc if is_true(self.option(signal, "INSECURE")) => "http://",
            Protocol::Grpc => "https://",
            Protocol::HttpProtobuf | Protocol::HttpJson => "",
        };
        let url = endpoint::parse_url(&format!("{scheme}{address}"));
        let mut url = self.check(url.map_err(|mistake| format!("{named_by}: {mistake}")))?;
        let is_base = !named_by.contains(&signal.to_string());
        if is_base && protocol != Protocol::Grpc {
            let base = url.path().trim_end_matches('/');
            url.set_path(&format!("{base}/v1/{}", signal.to_string().to_lowercase()));
        }
        Some(url)
    }

    fn headers(&mut self, signal: ExportSignal) -> HeaderMap {
        let file = self.check(Secret::resolve("headers", None, self.settings.headers_file.as_deref(), None));
        let configured = file.flatten().map(|list| ("`headers_file`".into(), list.expose().into()));
        let (name, list): Variable =
            configured.or_else(|| self.option(signal, "HEADERS")).unwrap_or_default();
        let header = |pair: Option<(String, String)>| {
            let (name, value) = pair?;
            Some((HeaderName::try_from(name).ok()?, sensitive(&value)?))
        };
        let headers = pairs(&list).map(header).collect::<Option<HeaderMap>>();
        let mistake = || format!("{name} holds something that is not a header; write name=value,name=value");
        self.check(headers.ok_or_else(mistake)).unwrap_or_default()
    }

    /// Other SDKs know more encodings, and going without loses nothing.
    fn gzip(&self, signal: ExportSignal) -> bool {
        self.option(signal, "COMPRESSION").is_some_and(|(_, value)| value.eq_ignore_ascii_case("gzip"))
    }

    fn identity(&mut self, signal: ExportSignal) -> Option<[PathBuf; 2]> {
        let (certificate, key) = (self.path(signal, "CLIENT_CERTIFICATE"), self.path(signal, "CLIENT_KEY"));
        if certificate.is_some() != key.is_some() {
            let mistake = "set both OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE and OTEL_EXPORTER_OTLP_CLIENT_KEY, or neither";
            self.mistakes.push(mistake.into());
        }
        Some([certificate?, key?])
    }

    /// A push of metrics is one request, so the shorter of its two limits holds.
    fn timeout(&mut self, signal: ExportSignal) -> Duration {
        let request = self.milliseconds(self.option(signal, "TIMEOUT")).unwrap_or(DEFAULT_TIMEOUT);
        let push = self.variable("OTEL_METRIC_EXPORT_TIMEOUT").filter(|_| signal == ExportSignal::Metrics);
        self.milliseconds(push).map_or(request, |push| push.min(request))
    }

    /// 0 counts as unset.
    fn milliseconds(&mut self, variable: Option<Variable>) -> Option<Duration> {
        let (name, value) = variable?;
        let mistake = |_| format!("{name} is `{}`; write a whole number of milliseconds", printable(&value));
        let milliseconds: u32 = self.check(value.parse().map_err(mistake))?;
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

    pub fn check<T>(&mut self, result: Result<T, String>) -> Option<T> {
        result.map_err(|mistake| self.mistakes.push(mistake)).ok()
    }
}

fn is_true(variable: Option<Variable>) -> bool {
    variable.is_some_and(|(_, value)| value.eq_ignore_ascii_case("true") || value == "1")
}

/// The entries of `a=1,b=x%20y`; `None` for one that is not a pair.
fn pairs(list: &str) -> impl Iterator<Item = Option<(String, String)>> {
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
