//! What tells one drift group from another.

use std::borrow::Cow;

use compact_str::format_compact;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::limits::NAME_BYTES;
use crate::model::text::{OTHER, is_name, shorten};
use crate::model::{Finding, Level, Name, Record, Rule};

/// A finding with its free text folded away.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Subject<'a> {
    pub service: Option<Cow<'a, str>>,
    pub contract: Option<&'a str>,
    pub rule: Rule,
    pub path: Cow<'a, str>,
    pub value: Option<&'a str>,
}

impl<'a> Subject<'a> {
    pub fn of(record: &'a Record, finding: &'a Finding) -> Self {
        let value = finding.value.as_deref().filter(|_| finding.rule.groups_by_value());
        Self {
            service: record.service().map(|service| shorten(service, NAME_BYTES)),
            contract: record.contract.as_deref(),
            rule: finding.rule,
            path: fold_path(&finding.path),
            value: value.map(|value| if is_name(value) { value } else { OTHER }),
        }
    }

    /// Stands for every subject of a rule that found no room.
    pub(super) fn overflow(rule: Rule) -> Self {
        Self { service: Some(OTHER.into()), contract: Some(OTHER), rule, path: "".into(), value: Some(OTHER) }
    }

    /// The same on every errd, and in every version: mutes, links and silences depend on it.
    pub fn key(&self) -> GroupKey {
        GroupKey::of(&[
            self.service.as_deref().unwrap_or_default(),
            self.contract.unwrap_or_default(),
            self.rule.into(),
            &self.path,
            self.value.unwrap_or_default(),
        ])
    }
}

/// Keeps the leading steps of a path that are names. An unknown key, which ends a path, can be any text.
fn fold_path(path: &str) -> Cow<'_, str> {
    if is_name(path) {
        return path.into();
    }
    let parents = path.match_indices('.').map(|(dot, _)| &path[..=dot]);
    let parent = parents.take_while(|parent| is_name(parent)).last();
    format!("{}{OTHER}", parent.unwrap_or_default()).into()
}

/// A 48-bit hash, written as twelve hexadecimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GroupKey(u64);

impl GroupKey {
    const DIGITS: usize = 12;

    pub(super) fn of(parts: &[&str]) -> Self {
        let hash = parts.iter().fold(0, |seed, part| xxh3_64_with_seed(part.as_bytes(), seed));
        Self(hash >> (64 - 4 * Self::DIGITS))
    }

    /// Levels overflow apart, so that harmless findings never keep an alert firing.
    pub(super) fn of_overflow(rule: Rule, level: Level) -> Self {
        Self::of(&[OTHER, rule.into(), level.into()])
    }

    pub(super) fn parse(text: &str) -> Option<Self> {
        let is_key = text.len() == Self::DIGITS && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        u64::from_str_radix(text, 16).ok().filter(|_| is_key).map(Self)
    }

    pub fn name(self) -> Name {
        format_compact!("{:01$x}", self.0, Self::DIGITS)
    }
}
