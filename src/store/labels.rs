//! The names by which records are filtered and counted.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::limits::NAME_BYTES;
use crate::model::text::OTHER;
use crate::model::{Field, Filter, Name, Record};

/// Stored in rollups, so enums are held by name.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Labels {
    service: Option<Name>,
    contract: Option<Name>,
    shape: Option<Name>,
    category: Option<Name>,
    subtype: Option<Name>,
    code: Option<Name>,
    verdict: Name,
    rules: Vec<Name>,
}

impl Labels {
    pub fn of(record: &Record) -> Self {
        let rules = (!record.findings.is_empty()).then(|| Field::Rule.values(record));
        Self {
            service: record.service().map(Name::from),
            contract: record.contract.clone(),
            shape: record.shape.clone(),
            category: record.category.clone(),
            subtype: record.subtype.clone(),
            code: record.code.clone(),
            verdict: Name::const_new(record.verdict.into()),
            rules: rules.into_iter().flatten().flatten().map(Name::from).collect(),
        }
    }

    /// Whether the filter asks for any label.
    pub fn are_wanted_by(filter: &Filter) -> bool {
        Self::names_in(filter).iter().any(|name| name.is_some())
            || filter.verdict.is_some()
            || filter.rule.is_some()
    }

    fn names_in(filter: &Filter) -> [&Option<String>; 5] {
        [&filter.service, &filter.contract, &filter.category, &filter.subtype, &filter.code]
    }

    /// Whether the filter's labels hold. With `folded`, `_other` may stand for any name.
    pub fn pass(&self, filter: &Filter, folded: bool) -> bool {
        let is = |seen: &str, want: &str| seen == want || (folded && seen == OTHER);
        let names = [&self.service, &self.contract, &self.category, &self.subtype, &self.code];
        let mut pairs = names.into_iter().zip(Self::names_in(filter));
        pairs.all(|(seen, want)| want.as_ref().is_none_or(|want| is(seen.as_deref().unwrap_or(""), want)))
            && filter.verdict.is_none_or(|verdict| self.verdict == <&str>::from(verdict))
            && filter.rule.is_none_or(|rule| self.rules.iter().any(|seen| is(seen, rule.into())))
    }

    /// The values under which a record counts. The source is no label, so it has none.
    pub fn values(&self, field: Field) -> SmallVec<[Option<&str>; 2]> {
        let only = match field {
            Field::Service => self.service.as_deref(),
            Field::Contract => self.contract.as_deref(),
            Field::Shape => self.shape.as_deref(),
            Field::Category => self.category.as_deref(),
            Field::Subtype => self.subtype.as_deref(),
            Field::Code => self.code.as_deref(),
            Field::Verdict => Some(self.verdict.as_str()),
            Field::Source => None,
            Field::Rule if self.rules.is_empty() => None,
            Field::Rule => return self.rules.iter().map(|rule| Some(rule.as_str())).collect(),
        };
        SmallVec::from_elem(only, 1)
    }

    pub fn category(&self) -> &str {
        self.category.as_deref().unwrap_or("")
    }

    pub fn are_short(&self) -> bool {
        let names = [&self.service, &self.contract, &self.shape, &self.category, &self.subtype, &self.code];
        names.into_iter().flatten().all(|name| name.len() <= NAME_BYTES)
    }

    /// Without the labels that vary most.
    pub fn folded(&self) -> Self {
        let (service, contract, category) =
            (self.service.clone(), self.contract.clone(), self.category.clone());
        Self { service, contract, category, ..self.verdict_alone() }
    }

    pub fn verdict_alone(&self) -> Self {
        let other = || Some(Name::const_new(OTHER));
        Self {
            service: other(),
            contract: other(),
            shape: other(),
            category: other(),
            subtype: other(),
            code: other(),
            verdict: self.verdict.clone(),
            rules: Vec::from_iter(other()),
        }
    }
}
