//! The identity of a drift group, and the key that is derived from it.

use std::borrow::Cow;

use compact_str::format_compact;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::limits::NAME_BYTES;
use crate::model::text::{OTHER, is_name, shorten};
use crate::model::{Finding, Level, Name, Record, Rule};

/// The parts of a finding that decide its group. Free text is replaced by `_other`, so that messages such as
/// `user 17 not found` do not each make a group.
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
        let value = if finding.rule.groups_by_value() { finding.value.as_deref() } else { None };
        Self {
            service: record.service().map(|service| shorten(service, NAME_BYTES)),
            contract: record.contract.as_deref(),
            rule: finding.rule,
            path: fold_path(&finding.path),
            value: value.map(|value| if is_name(value) { value } else { OTHER }),
        }
    }

    /// The subject of a rule's overflow groups.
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

/// Keeps the leading segments of a path that are names, and replaces the rest with `_other`. This is needed
/// because a path can end in an unknown key, which can be any text.
///
/// ```text
/// error.detail.quota              is unchanged
/// error.detail.no such key 7.x    becomes  error.detail._other
/// ```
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

    /// Each level has its own overflow group, so that info findings never keep an alert firing.
    pub(super) fn of_overflow(rule: Rule, level: Level) -> Self {
        Self::of(&[OTHER, rule.into(), level.into()])
    }

    pub(super) fn parse(text: &str) -> Option<Self> {
        let is_key = text.len() == Self::DIGITS && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        if !is_key {
            return None;
        }
        u64::from_str_radix(text, 16).ok().map(Self)
    }

    pub fn name(self) -> Name {
        format_compact!("{:01$x}", self.0, Self::DIGITS)
    }
}
