//! `[[alert]]` tables, and the receivers that they describe.

use std::path::PathBuf;

use indexmap::IndexMap;
use reqwest::Url;
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use strum::{Display, IntoStaticStr};

use super::receiver::Receiver;
use super::{alertmanager, limits};
use crate::drift::Group;
use crate::endpoint::{self, Secret};
use crate::model::text::{is_name, printable};
use crate::model::{Level, Rule};

/// One `[[alert]]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub kind: ReceiverKind,
    /// Stands for the receiver in logs, `errd status` and the metrics, and keeps its place in the queue
    /// when its URL changes. The default is its kind and a hash of its URL.
    pub name: Option<String>,
    /// Where to send. For Alertmanager it may be a list: every instance of a cluster.
    pub url: Option<Urls>,
    /// A file that holds the URL, or Alertmanager's URLs one to a line.
    pub url_file: Option<PathBuf>,
    /// A variable that holds the URL, or Alertmanager's URLs with commas between them.
    pub url_env: Option<String>,
    /// `error` leaves warnings out. Info groups never notify.
    #[serde(default = "warning")]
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

fn warning() -> Level {
    Level::Warning
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum ReceiverKind {
    Alertmanager,
    Webhook,
    Slack,
    Feishu,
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

/// The groups that a receiver hears of.
#[derive(Clone, Debug, Default, Serialize)]
pub struct ReceiverFilter {
    errors_only: bool,
    services: Vec<String>,
    rules: Vec<Rule>,
}

impl ReceiverFilter {
    pub fn covers(&self, group: &Group) -> bool {
        let service = group.service.as_deref().unwrap_or_default();
        // An overflow group may hold any service's findings.
        let has_service = group.is_overflow() || self.services.iter().any(|wanted| wanted == service);
        (!self.errors_only || group.level == Level::Error)
            && (self.services.is_empty() || has_service)
            && (self.rules.is_empty() || self.rules.contains(&group.rule))
    }
}

/// One receiver for each URL. Returns every mistake.
pub fn receivers(tables: &[Settings]) -> Result<Vec<Receiver>, Vec<String>> {
    let (mut receivers, mut mistakes) = (Vec::new(), Vec::new());
    for (number, table) in (1..).zip(tables) {
        match table.receivers() {
            Ok(more) => receivers.extend(more),
            Err(found) => {
                let place = format!("[[alert]] number {number} ({})", table.kind);
                mistakes.extend(found.iter().map(|mistake| format!("{place}: {mistake}")));
            }
        }
    }
    // One URL may serve several tables with different filters.
    for place in repeated(&receivers) {
        let receiver = &mut receivers[place];
        if receiver.name == default_name(receiver.kind, &receiver.url) {
            receiver.name += &format!("-{}", short_hash(&serde_json::json!(receiver.interest).to_string()));
        }
    }
    let mut names: Vec<_> = repeated(&receivers).into_iter().map(|place| &receivers[place].name).collect();
    names.sort();
    names.dedup();
    mistakes.extend(names.iter().map(|name| {
        format!(
            "[[alert]]: more than one receiver is `{name}`; remove the repeat, or give each its own `name`"
        )
    }));
    if mistakes.is_empty() { Ok(receivers) } else { Err(mistakes) }
}

/// The places of the receivers that share their name.
fn repeated(receivers: &[Receiver]) -> Vec<usize> {
    let is_shared = |name: &str| receivers.iter().filter(|other| other.name == name).count() > 1;
    (0..receivers.len()).filter(|&place| is_shared(&receivers[place].name)).collect()
}

fn default_name(kind: ReceiverKind, url: &Url) -> String {
    format!("{kind}-{}", fingerprint(url))
}

/// Tells URLs apart without giving one away. A new password leaves it the same.
fn fingerprint(url: &Url) -> String {
    let mut url = url.clone();
    // Only URLs with no host refuse this, and those are not HTTP.
    let _ = url.set_password(None);
    short_hash(url.as_str())
}

fn short_hash(text: &str) -> String {
    Sha256::digest(text)[..3].iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Settings {
    fn receivers(&self) -> Result<Vec<Receiver>, Vec<String>> {
        let mut mistakes = Vec::new();
        let mut note = |mistake| mistakes.push(mistake);
        self.check_name().unwrap_or_else(&mut note);
        let urls = self.urls().map_err(&mut note).unwrap_or_default();
        let secret = self.secret().map_err(&mut note).unwrap_or_default();
        let headers =
            self.headers.iter().filter_map(|(name, value)| header(name, value).map_err(&mut note).ok());
        let headers: HeaderMap = headers.collect();
        let receiver = |url: &Url| {
            Ok(Receiver {
                name: match &self.name {
                    None => default_name(self.kind, url),
                    Some(name) if urls.len() > 1 => format!("{name}-{}", fingerprint(url)),
                    Some(name) => name.clone(),
                },
                kind: self.kind,
                url: url.clone(),
                client: self.client(url, &headers)?,
                secret: secret.clone(),
                interest: ReceiverFilter {
                    errors_only: self.min_level == Level::Error,
                    services: self.services.clone(),
                    rules: self.rules.clone(),
                },
            })
        };
        let receivers =
            urls.iter().map(receiver).collect::<Result<_, String>>().map_err(note).unwrap_or_default();
        if mistakes.is_empty() { Ok(receivers) } else { Err(mistakes) }
    }

    fn check_name(&self) -> Result<(), String> {
        match self.name.as_deref() {
            Some(name) if name.is_empty() || !is_name(name) || name.contains('/') => {
                Err("`name` must be one word, such as `on-call`".into())
            }
            // They share the health board and the metrics' labels.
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
        if self.kind == ReceiverKind::Alertmanager {
            let urls =
                text.expose().split(|it: char| it == ',' || it.is_whitespace()).filter(|it| !it.is_empty());
            let urls: Vec<_> = urls.map(endpoint::parse_url).collect::<Result<_, _>>()?;
            if urls.is_empty() {
                return Err("`url` lists no instance; write it as http://host:9093".into());
            }
            return Ok(urls.into_iter().map(alertmanager::alerts_url).collect());
        }
        if text.expose().contains(char::is_whitespace) {
            return Err(
                "it takes one URL, with no spaces; add an [[alert]] table for each further one".into()
            );
        }
        Ok(vec![endpoint::parse_url(text.expose())?])
    }

    fn secret(&self) -> Result<Option<Secret>, String> {
        let (file, variable) = (self.secret_file.as_deref(), self.secret_env.as_deref());
        match Secret::resolve("secret", self.secret.as_ref(), file, variable)? {
            Some(_) if self.kind != ReceiverKind::Feishu => {
                Err("only feishu signs with a `secret`; put a credential in `headers` instead".into())
            }
            secret => Ok(secret),
        }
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

fn header(name: &str, setting: &HeaderSetting) -> Result<(HeaderName, HeaderValue), String> {
    // A whole header that was pasted as the key would hold its credential.
    let shown = printable(name.split([':', ' ']).next().unwrap_or_default());
    let name = HeaderName::try_from(name).map_err(|_| {
        format!("the key of the header `{shown}` is not a header's name; write Name = \"value\"")
    })?;
    let value = match setting {
        HeaderSetting::Value(value) => Secret::resolve("value", Some(value), None, None),
        HeaderSetting::File { value_file } => Secret::resolve("value", None, Some(value_file), None),
        HeaderSetting::Variable { value_env } => Secret::resolve("value", None, None, Some(value_env)),
    };
    let value = value.map_err(|mistake| format!("header `{shown}`: {mistake}"))?;
    let mut value = HeaderValue::try_from(value.as_ref().map_or("", Secret::expose)).map_err(|_| {
        format!("header `{shown}` has a line break or a control character in its value; remove it")
    })?;
    value.set_sensitive(true);
    Ok((name, value))
}
