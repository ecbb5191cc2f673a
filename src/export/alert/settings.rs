//! Validates the `[[alert]]` tables, and builds the receivers that they describe.

use std::collections::BTreeSet;
use std::path::PathBuf;

use indexmap::IndexMap;
use reqwest::Url;
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use strum::VariantArray;

use super::limits;
use super::receiver::{Receiver, ReceiverClock, ReceiverKind};
use crate::drift::{Group, Topic};
use crate::endpoint::{self, Secret};
use crate::model::text::{OTHER, is_name, printable};
use crate::model::{Level, Rule};

/// One `[[alert]]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub kind: ReceiverKind,
    /// Identifies the receiver in logs, `errd status` and the metrics. Its cursor is stored under the name,
    /// so a named receiver keeps its backlog when its URL changes. The default is its kind and a hash of its
    /// URL.
    pub name: Option<String>,
    /// Where to send. For Alertmanager it may be a list: every instance of a cluster.
    pub url: Option<Urls>,
    /// A file that holds the URL, or Alertmanager's URLs one to a line.
    pub url_file: Option<PathBuf>,
    /// A variable that holds the URL, or Alertmanager's URLs with commas between them.
    pub url_env: Option<String>,
    /// What the receiver is told of.
    #[serde(default = "default_notify")]
    pub notify: Vec<TopicKind>,
    /// `error` leaves warnings out. Info groups never notify.
    #[serde(default = "default_min_level")]
    pub min_level: Level,
    /// Only these services, where `""` is no service. Empty means all.
    #[serde(default)]
    pub services: Vec<String>,
    /// Only these rules. Empty means all.
    #[serde(default)]
    pub rules: Vec<Rule>,
    /// Sent with every request.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub headers: IndexMap<String, HeaderSetting>,
    /// The key with which a Feishu bot's messages are signed.
    pub secret: Option<Secret>,
    pub secret_file: Option<PathBuf>,
    pub secret_env: Option<String>,
    /// PEM certificates to trust in place of the system's.
    pub ca_file: Option<PathBuf>,
}

/// An entry of `notify`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TopicKind {
    Drift,
    NewIssue,
}

fn default_notify() -> Vec<TopicKind> {
    vec![TopicKind::Drift]
}

fn default_min_level() -> Level {
    Level::Warning
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a URL, or a list of URLs")]
pub enum Urls {
    One(Secret),
    Several(Vec<Secret>),
}

/// A header's value, which may be a credential.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected a string, { value_file = PATH } or { value_env = NAME }"
)]
pub enum HeaderSetting {
    Value(Secret),
    File { value_file: PathBuf },
    Variable { value_env: String },
}

/// Selects the groups and issues that a receiver is notified of.
///
/// A hash of its JSON can be part of a receiver's default name, under which the cursor is stored. Changing
/// that JSON would make such a receiver a new one.
#[derive(Clone, Debug, Default, Serialize)]
pub struct ReceiverFilter {
    errors_only: bool,
    services: Vec<String>,
    rules: Vec<Rule>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    skips_drift: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub wants_new_issues: bool,
}

impl ReceiverFilter {
    pub fn matches(&self, topic: &Topic) -> bool {
        match topic {
            Topic::Group(group) => self.matches_group(group),
            // An issue has no level and no rule. `_other` stands for the issues of any service.
            Topic::Issue(issue) => {
                let service = issue.identity.service.as_deref();
                self.wants_new_issues && (issue.key == OTHER || self.matches_service(service))
            }
        }
    }

    fn matches_service(&self, service: Option<&str>) -> bool {
        self.services.is_empty() || self.services.iter().any(|name| name == service.unwrap_or_default())
    }

    pub fn matches_group(&self, group: &Group) -> bool {
        let level_matches = !self.errors_only || group.level == Level::Error;
        let rule_matches = self.rules.is_empty() || self.rules.contains(&group.rule);
        // An overflow group may hold any service's findings.
        let service_matches = group.is_overflow() || self.matches_service(group.service.as_deref());
        !self.skips_drift && level_matches && rule_matches && service_matches
    }
}

/// Builds one receiver for each URL. Returns every error, not only the first.
pub fn build_receivers(tables: &[Settings]) -> Result<Vec<Receiver>, Vec<String>> {
    let mut receivers = Vec::new();
    let mut errors = Vec::new();
    for (number, table) in (1..).zip(tables) {
        match table.build_receivers() {
            Ok(built) => receivers.extend(built),
            Err(table_errors) => {
                let location = format!("[[alert]] number {number} ({})", table.kind);
                errors.extend(table_errors.iter().map(|error| format!("{location}: {error}")));
            }
        }
    }

    // Several tables may share a URL and differ in their filters. A hash of the filter tells them apart.
    let duplicates = duplicate_names(&receivers);
    for receiver in &mut receivers {
        if duplicates.contains(&receiver.name) && receiver.name == default_name(receiver.kind, &receiver.url)
        {
            let filter_hash = short_hash(&serde_json::json!(receiver.filter).to_string());
            receiver.name += &format!("-{filter_hash}");
        }
    }
    for name in duplicate_names(&receivers) {
        errors.push(format!(
            "[[alert]]: more than one receiver is `{name}`; remove the repeat, or give each its own `name`"
        ));
    }
    if errors.is_empty() { Ok(receivers) } else { Err(errors) }
}

fn duplicate_names(receivers: &[Receiver]) -> BTreeSet<String> {
    let mut seen = BTreeSet::new();
    let mut duplicates = BTreeSet::new();
    for receiver in receivers {
        if !seen.insert(&receiver.name) {
            duplicates.insert(receiver.name.clone());
        }
    }
    duplicates
}

fn default_name(kind: ReceiverKind, url: &Url) -> String {
    format!("{kind}-{}", url_hash(url))
}

/// Distinguishes URLs without revealing them. It stays the same when the password changes.
fn url_hash(url: &Url) -> String {
    let mut url = url.clone();
    // Only URLs with no host refuse this, and those are not HTTP.
    let _ = url.set_password(None);
    short_hash(url.as_str())
}

fn short_hash(text: &str) -> String {
    Sha256::digest(text)[..3].iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Settings {
    fn build_receivers(&self) -> Result<Vec<Receiver>, Vec<String>> {
        let mut errors = Vec::new();
        collect_error(self.check_name(), &mut errors);
        let urls = collect_error(self.urls(), &mut errors).unwrap_or_default();
        let secret = collect_error(self.secret(), &mut errors).flatten();
        let mut headers = HeaderMap::new();
        for (name, setting) in &self.headers {
            if let Some((name, value)) = collect_error(resolve_header(name, setting), &mut errors) {
                headers.append(name, value);
            }
        }
        if self.notify.is_empty() {
            errors.push(
                "`notify` is empty, so nothing would be sent; list \"drift\", \"new_issue\" or both".into(),
            );
        }
        let filter = ReceiverFilter {
            errors_only: self.min_level == Level::Error,
            services: self.services.clone(),
            rules: self.rules.clone(),
            skips_drift: !self.notify.contains(&TopicKind::Drift),
            wants_new_issues: self.notify.contains(&TopicKind::NewIssue),
        };

        let mut receivers = Vec::new();
        for url in &urls {
            // The other URLs would only repeat the error.
            let Some(client) = collect_error(self.client(url, &headers), &mut errors) else { break };
            let name = match &self.name {
                None => default_name(self.kind, url),
                Some(name) if urls.len() > 1 => format!("{name}-{}", url_hash(url)),
                Some(name) => name.clone(),
            };
            receivers.push(Receiver {
                name,
                kind: self.kind,
                url: url.clone(),
                client,
                secret: secret.clone(),
                filter: filter.clone(),
                own_clock: ReceiverClock::default(),
            });
        }
        if errors.is_empty() { Ok(receivers) } else { Err(errors) }
    }

    fn check_name(&self) -> Result<(), String> {
        match self.name.as_deref() {
            Some(name) if name.is_empty() || !is_name(name) || name.contains('/') => {
                Err("`name` must be one word, such as `on-call`".into())
            }
            // Receivers and exports share one set of names in the status and the metrics.
            Some(name) if name.starts_with("fleet") || name.starts_with("otlp") => Err(
                "names that start with `fleet` or `otlp` are kept for errd's other exports; choose another"
                    .into(),
            ),
            _ => Ok(()),
        }
    }

    fn urls(&self) -> Result<Vec<Url>, String> {
        let inline = self.url.as_ref().map(|urls| match urls {
            Urls::One(url) => url.clone(),
            Urls::Several(urls) => {
                Secret::new(urls.iter().map(Secret::expose).collect::<Vec<_>>().join("\n"))
            }
        });
        let text =
            Secret::resolve("url", inline.as_ref(), self.url_file.as_deref(), self.url_env.as_deref())?;
        let text = text.ok_or("it has no URL; set `url`, `url_file` or `url_env`")?;
        self.kind.api().parse_urls(text.expose())
    }

    fn secret(&self) -> Result<Option<Secret>, String> {
        let secret = Secret::resolve(
            "secret",
            self.secret.as_ref(),
            self.secret_file.as_deref(),
            self.secret_env.as_deref(),
        )?;
        if secret.is_some() && !self.kind.properties().signs_messages {
            let signing = ReceiverKind::VARIANTS.iter().filter(|kind| kind.properties().signs_messages);
            let names: Vec<_> = signing.map(ReceiverKind::to_string).collect();
            return Err(format!(
                "only {} signs with a `secret`; put a credential in `headers` instead",
                names.join(" or ")
            ));
        }
        Ok(secret)
    }

    fn client(&self, url: &Url, headers: &HeaderMap) -> Result<reqwest::Client, String> {
        let builder = endpoint::client_for(url, self.ca_file.as_deref())?;
        let client = builder.default_headers(headers.clone()).timeout(limits::REQUEST_TIMEOUT).build();
        client.map_err(|error| {
            format!(
                "cannot set up TLS ({}); install CA certificates or set `ca_file`",
                endpoint::describe(error)
            )
        })
    }
}

/// Returns the value, or adds the error to the list so that validation can continue.
fn collect_error<T>(result: Result<T, String>, errors: &mut Vec<String>) -> Option<T> {
    result.map_err(|error| errors.push(error)).ok()
}

fn resolve_header(name: &str, setting: &HeaderSetting) -> Result<(HeaderName, HeaderValue), String> {
    // Errors show only the first word, in case the key is a whole header such as `Authorization: Bearer abc`.
    let shown = printable(name.split([':', ' ']).next().unwrap_or_default());
    let name = HeaderName::try_from(name).map_err(|_| {
        format!("the key of the header `{shown}` is not a header's name; write Name = \"value\"")
    })?;
    let value = match setting {
        HeaderSetting::Value(value) => Secret::resolve("value", Some(value), None, None),
        HeaderSetting::File { value_file } => Secret::resolve("value", None, Some(value_file), None),
        HeaderSetting::Variable { value_env } => Secret::resolve("value", None, None, Some(value_env)),
    };
    let value = value.map_err(|error| format!("header `{shown}`: {error}"))?;
    let mut value = HeaderValue::try_from(value.as_ref().map_or("", Secret::expose)).map_err(|_| {
        format!("header `{shown}` has a line break or a control character in its value; remove it")
    })?;
    value.set_sensitive(true);
    Ok((name, value))
}
