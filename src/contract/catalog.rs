//! A contract's sets of categories, subtypes and codes, and what it ties to each.

use std::fmt;
use std::sync::Arc;

use strum::{Display, EnumString, VariantArray, VariantNames};

use super::{Condition, OrderedMap};
use crate::model::Name;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantArray, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum Set {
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
    pub fn get(&self, set: Set) -> &CodeSet {
        match set {
            Set::Categories => &self.categories,
            Set::Subtypes => &self.subtypes,
            Set::Codes => &self.codes,
        }
    }

    pub fn entries(&self) -> impl Iterator<Item = &CodeConstraints> {
        <Set as VariantArray>::VARIANTS.iter().flat_map(|&set| self.get(set).entries.values())
    }
}

/// A set with no entries judges nothing.
#[derive(Clone, Debug, Default)]
pub struct CodeSet {
    /// Shared between the shapes that do not list their own.
    pub entries: Arc<OrderedMap<CodeConstraints>>,
    pub open: bool,
}

impl CodeSet {
    /// An entry such as `4xx` stands for a whole class of HTTP statuses.
    pub fn entry(&self, name: &str) -> Option<&CodeConstraints> {
        self.entries.get(name).or_else(|| {
            let is_status = name.len() == 3 && name.bytes().all(|byte| byte.is_ascii_digit());
            is_status.then(|| self.entries.get(format!("{}xx", &name[..1]).as_str()))?
        })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.entries.keys().map(Name::as_str)
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }
}

/// What is tied to a category, subtype or code. An empty part ties nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CodeConstraints {
    pub categories: Vec<Name>,
    pub subtype: Option<Name>,
    pub exit_code: Option<i32>,
    pub statuses: Vec<StatusPattern>,
    pub expect: Condition,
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

    /// Such as `api/rate_limit`.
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
