//! The keys of a record's `context`: what stood around the envelope.

use std::borrow::Cow;

use strum::{EnumIter, EnumString, IntoStaticStr};

use super::Record;
use crate::limits;

/// The members of `context` that errd knows and that hold one value. Any other is a tag, or `before`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumIter, EnumString, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum ContextKey {
    Version,
    Environment,
    Route,
    Namespace,
    Pod,
    Container,
    Status,
    Method,
    Path,
    Command,
    ExitCode,
    Stream,
    Line,
    TraceId,
}

impl ContextKey {
    /// The value as text. A number is written as it is in JSON.
    pub fn value(self, record: &Record) -> Option<Cow<'_, str>> {
        let origin = &*record.origin;
        let text = match self {
            Self::Version => origin.version.as_deref(),
            Self::Environment => origin.environment.as_deref(),
            Self::Route => origin.route.as_deref(),
            Self::Namespace => origin.namespace.as_deref(),
            Self::Pod => origin.pod.as_deref(),
            Self::Container => origin.container.as_deref(),
            Self::Method => origin.method.as_deref(),
            Self::Path => origin.path.as_deref(),
            Self::Command => origin.command.as_deref(),
            Self::Stream => record.stream.map(Into::into),
            Self::TraceId => record.trace_id.as_deref(),
            Self::Status => return origin.status.map(|status| status.to_string().into()),
            Self::ExitCode => return origin.exit_code.map(|code| code.to_string().into()),
            Self::Line => return record.line.map(|line| line.to_string().into()),
        };
        text.map(Cow::Borrowed)
    }

    /// Whether the JSON has a number here, and not a string.
    pub fn is_number(self) -> bool {
        matches!(self, Self::Status | Self::ExitCode | Self::Line)
    }
}

/// Whether a tag may have this name. It needs no escape in JSON, and has no `=` or `!` to confuse `--where`.
pub fn is_tag_key(key: &str) -> bool {
    let is_allowed = |character: char| character.is_alphanumeric() || "_-.:/@$".contains(character);
    (1..=limits::TAG_KEY_BYTES).contains(&key.len()) && key != "before" && key.chars().all(is_allowed)
}
