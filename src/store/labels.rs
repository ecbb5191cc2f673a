//! Labels: the fields of a record that rollups hold, and how a filter applies to them.
//!
//! A segment's rollup counts records by their labels and their time. A query that involves only labels is
//! answered from rollups and reads no blocks.
//!
//! A rollup holds a limited number of label combinations. Past that limit it is *folded*: some labels of
//! further records are replaced by `_other`. Totals stay exact, but `_other` may hide any value.

use serde::{Deserialize, Serialize};
use smallvec::smallvec;

use crate::limits::NAME_BYTES;
use crate::model::text::OTHER;
use crate::model::{Comparison, Field, FieldValues, Filter, Name, Record};

/// Where the store finds a field's value.
///
/// Every field is the same in all the rows that share a template. A field that differs between such rows,
/// as the trace id does, needs a third variant, and the compiler then shows the code that must read rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldStorage {
    /// In the rollups, and also in the blocks' templates.
    Label(Label),
    /// Only in the blocks' templates, so filtering or counting by it reads blocks.
    Template,
}

impl FieldStorage {
    pub fn of(field: Field) -> Self {
        match field {
            Field::Contract => Self::Label(Label::Contract),
            Field::Shape => Self::Label(Label::Shape),
            Field::Category => Self::Label(Label::Category),
            Field::Subtype => Self::Label(Label::Subtype),
            Field::Code => Self::Label(Label::Code),
            Field::Service => Self::Label(Label::Service),
            Field::Verdict => Self::Label(Label::Verdict),
            Field::Rule => Self::Label(Label::Rule),
            Field::Source => Self::Template,
        }
    }
}

/// One of the members of [`Labels`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Label {
    Service,
    Contract,
    Shape,
    Category,
    Subtype,
    Code,
    Verdict,
    Rule,
}

/// The labels of a record. The members and their order are part of the store's format.
///
/// The verdict and the rules are stored by name, so that adding a variant to their enums changes no
/// stored byte.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Labels {
    service: Option<Name>,
    contract: Option<Name>,
    shape: Option<Name>,
    category: Option<Name>,
    subtype: Option<Name>,
    code: Option<Name>,
    verdict: Name,
    /// Sorted, with no duplicates.
    rules: Vec<Name>,
}

impl Labels {
    pub fn of(record: &Record) -> Self {
        Self {
            service: record.service().map(Name::from),
            contract: record.contract.clone(),
            shape: record.shape.clone(),
            category: record.category.clone(),
            subtype: record.subtype.clone(),
            code: record.code.clone(),
            verdict: Name::const_new(record.verdict.into()),
            rules: Field::Rule.values(record).into_iter().flatten().map(Name::from).collect(),
        }
    }

    /// Unless these labels are folded, the same as [`Field::values`] gives for the record.
    pub fn values(&self, label: Label) -> FieldValues<'_> {
        let value = match label {
            Label::Service => self.service.as_deref(),
            Label::Contract => self.contract.as_deref(),
            Label::Shape => self.shape.as_deref(),
            Label::Category => self.category.as_deref(),
            Label::Subtype => self.subtype.as_deref(),
            Label::Code => self.code.as_deref(),
            Label::Verdict => Some(self.verdict.as_str()),
            Label::Rule if self.rules.is_empty() => None,
            Label::Rule => return self.rules.iter().map(|rule| Some(rule.as_str())).collect(),
        };
        smallvec![value]
    }

    /// Whether every label is short enough for a rollup to hold.
    pub fn are_short(&self) -> bool {
        let names = [&self.service, &self.contract, &self.shape, &self.category, &self.subtype, &self.code];
        names.into_iter().flatten().all(|name| name.len() <= NAME_BYTES)
    }

    /// The first stage of folding. It keeps the labels that vary least, and replaces the rest by `_other`.
    pub fn folded(&self) -> Self {
        Self {
            service: self.service.clone(),
            contract: self.contract.clone(),
            category: self.category.clone(),
            ..self.folded_to_verdict()
        }
    }

    /// The second stage of folding, which replaces every label but the verdict by `_other`.
    pub fn folded_to_verdict(&self) -> Self {
        let other = || Name::const_new(OTHER);
        Self {
            service: Some(other()),
            contract: Some(other()),
            shape: Some(other()),
            category: Some(other()),
            subtype: Some(other()),
            code: Some(other()),
            verdict: self.verdict.clone(),
            rules: vec![other()],
        }
    }
}

/// The conditions of a filter that can be tested on labels, and so on a rollup.
#[derive(Debug)]
pub struct LabelFilter<'a> {
    conditions: Vec<(Label, &'a Comparison)>,
    is_complete: bool,
}

impl<'a> LabelFilter<'a> {
    pub fn new(filter: &'a Filter) -> Self {
        // A rollup applies the time range itself, as a `Window`.
        let Filter { conditions, request_id, since: _, until: _, grep } = filter;
        let mut is_complete = request_id.is_none() && grep.is_none();
        let mut on_labels = Vec::new();
        for condition in conditions {
            match FieldStorage::of(condition.field) {
                FieldStorage::Label(label) => on_labels.push((label, &condition.comparison)),
                FieldStorage::Template => is_complete = false,
            }
        }
        Self { conditions: on_labels, is_complete }
    }

    /// Whether the filter tests no label.
    pub fn is_empty(&self) -> bool {
        self.conditions.is_empty()
    }

    /// Whether the filter tests nothing but labels and time. If it does, a rollup can still rule a segment
    /// out, but it cannot count the matches.
    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    pub fn matches(&self, labels: &Labels) -> bool {
        self.conditions.iter().all(|(label, comparison)| comparison.accepts(&labels.values(*label)))
    }

    /// Like [`LabelFilter::matches`], for labels from a folded rollup, in which `_other` may hide a match.
    pub fn may_match_folded(&self, labels: &Labels) -> bool {
        self.conditions.iter().all(|(label, comparison)| {
            let values = labels.values(*label);
            values.contains(&Some(OTHER)) || comparison.accepts(&values)
        })
    }
}
