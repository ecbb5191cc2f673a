//! Code sets: the categories, subtypes and codes that a contract declares, each with its constraints.
//!
//! A constraint says what else must be true of an envelope with that name. This entry requires the subtype
//! `busy` to come with the category `system` and one of two HTTP statuses:
//!
//! ```toml
//! [subtypes]
//! busy = { category = "system", status = [429, 503] }
//! ```

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use strum::{Display, EnumString, VariantArray, VariantNames};

use super::{Condition, OrderedMap};
use crate::json::whole_number;
use crate::model::Name;

/// Selects one of a contract's three code sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantArray, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum SetKind {
    Categories,
    Subtypes,
    Codes,
}

#[derive(Clone, Debug, Default)]
pub struct CodeSets {
    pub categories: CodeSet,
    pub subtypes: CodeSet,
    pub codes: CodeSet,
}

impl CodeSets {
    pub fn get(&self, set: SetKind) -> &CodeSet {
        match set {
            SetKind::Categories => &self.categories,
            SetKind::Subtypes => &self.subtypes,
            SetKind::Codes => &self.codes,
        }
    }

    /// The constraints of every entry in all three sets.
    pub fn entries(&self) -> impl Iterator<Item = &CodeConstraints> {
        <SetKind as VariantArray>::VARIANTS.iter().flat_map(|&set| self.get(set).entries.values())
    }
}

/// The declared names of one kind. An empty set allows every name and raises nothing.
#[derive(Clone, Debug, Default)]
pub struct CodeSet {
    /// Shared between the shapes that do not list their own.
    pub entries: Arc<OrderedMap<CodeConstraints>>,
    /// An undeclared name is only `unlisted_code` in an open set. In a closed set it is drift.
    pub open: bool,
    /// Whether any entry is a range. If none is, an unlisted number needs no search.
    has_ranges: bool,
}

impl CodeSet {
    /// A closed set.
    pub fn new(entries: OrderedMap<CodeConstraints>) -> Self {
        let has_ranges = entries.values().any(|entry| entry.range.is_some());
        Self { entries: Arc::new(entries), open: false, has_ranges }
    }

    /// Looks up a name. A number that is not listed takes the narrowest range that it is in, such as `100..199`,
    /// or else its class of HTTP statuses, such as `4xx`.
    pub fn entry(&self, name: &str) -> Option<&CodeConstraints> {
        if let Some(entry) = self.entries.get(name) {
            return Some(entry);
        }
        let number = whole_number(name)?;
        // `404.0` is the code 404.
        if name.contains(['.', 'e', 'E']) {
            return self.entry(&number.to_string());
        }
        if self.has_ranges
            && let Some(entry) = self.narrowest_range_around(number)
        {
            return Some(entry);
        }
        let is_status = name.len() == 3 && name.bytes().all(|byte| byte.is_ascii_digit());
        if !is_status {
            return None;
        }
        let class = format!("{}xx", &name[..1]);
        self.entries.get(class.as_str())
    }

    fn narrowest_range_around(&self, number: i64) -> Option<&CodeConstraints> {
        let ranges = self.entries.values().filter_map(|entry| Some((entry.range.as_ref()?, entry)));
        let around = ranges.filter(|(range, _)| range.contains(&number));
        around.min_by_key(|(range, _)| range.end().abs_diff(*range.start())).map(|(_, entry)| entry)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.entries.keys().map(Name::as_str)
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }
}

/// What must be true of an envelope with this category, subtype or code. An empty field constrains nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CodeConstraints {
    /// For a subtype or a code: the categories that it may appear under.
    pub categories: Vec<Name>,
    /// For a code: the subtype that it maps to.
    pub subtype: Option<Name>,
    /// For a category: the exit code of a command that fails with it.
    pub exit_code: Option<i32>,
    pub statuses: Vec<StatusPattern>,
    /// Values that other fields must have, if they are present.
    pub expect: Condition,
    /// The record's `retryable`, if the envelope does not say.
    pub retryable: Option<bool>,
    /// For a code: the record's subtype, if the envelope has none.
    pub name: Option<Name>,
    /// The numbers that the entry stands for, if it is written as a range.
    pub range: Option<RangeInclusive<i64>>,
}

impl CodeConstraints {
    pub fn allows_category(&self, category: &str) -> bool {
        self.categories.is_empty() || self.categories.iter().any(|own| own == category)
    }

    pub fn has_status(&self, status: u16) -> bool {
        self.statuses
            .iter()
            .any(|own| *own == StatusPattern::One(status) || *own == StatusPattern::Class(status / 100))
    }

    /// The expected category and subtype as messages show them, such as `api/rate_limit`.
    pub fn pair(&self) -> String {
        let categories = Some(self.categories.join(" or ")).filter(|text| !text.is_empty());
        let parts = categories.as_deref().into_iter().chain(self.subtype.as_deref());
        parts.collect::<Vec<_>>().join("/")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StatusPattern {
    One(u16),
    /// `4xx` is class 4.
    Class(u16),
}

impl StatusPattern {
    pub fn parse(text: &str) -> Option<Self> {
        match text.strip_suffix("xx") {
            Some(class) => class.parse().ok().filter(|class| (1..=5).contains(class)).map(Self::Class),
            None => text.parse().ok().filter(|status| (100..=599).contains(status)).map(Self::One),
        }
    }
}

impl fmt::Display for StatusPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::One(status) => status.fmt(f),
            Self::Class(class) => write!(f, "{class}xx"),
        }
    }
}
