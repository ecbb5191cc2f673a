//! Labels: the fields of a record that rollups hold, and how a filter applies to them.
//!
//! A segment's rollup counts records by their labels and their time. A query that involves only labels is
//! answered from rollups and reads no blocks.
//!
//! The *basic* labels say which error it is. The *details* are the message's pattern and the usual keys of the
//! context. A sealed segment has a small rollup of the basic labels, and a larger one with the details too.
//!
//! A rollup holds a limited number of label combinations. Past that limit it is *folded*: some labels of
//! further records are replaced by `_other`. Totals stay exact, but `_other` may hide any value.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use smallvec::smallvec;

use crate::limits::NAME_BYTES;
use crate::model::text::OTHER;
use crate::model::{Comparison, ContextKey, Field, FieldValues, Filter, IssueIdentity, Name};

/// Where the store finds a field's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FieldStorage {
    /// Its label, if rollups hold it. Otherwise filtering or counting by it reads blocks.
    pub label: Option<Label>,
    /// Whether a block has it in its templates. Otherwise each row must be decoded.
    pub is_in_template: bool,
}

impl FieldStorage {
    pub fn of(field: &Field) -> Self {
        let in_template = |label| Self { label, is_in_template: true };
        let in_row = |label| Self { label, is_in_template: false };
        match field {
            Field::Contract => in_template(Some(Label::Contract)),
            Field::Shape => in_template(Some(Label::Shape)),
            Field::Category => in_template(Some(Label::Category)),
            Field::Subtype => in_template(Some(Label::Subtype)),
            Field::Code => in_template(Some(Label::Code)),
            Field::Service => in_template(Some(Label::Service)),
            Field::Verdict => in_template(Some(Label::Verdict)),
            Field::Rule => in_template(Some(Label::Rule)),
            Field::Source | Field::Retryable | Field::Instance | Field::Tag(_) => in_template(None),
            Field::Pattern => in_row(Some(Label::Pattern)),
            Field::Issue => in_row(Some(Label::Issue)),
            Field::RequestId | Field::Json => in_row(None),
            Field::Context(key) => match key {
                ContextKey::Version => in_template(Some(Label::Version)),
                ContextKey::Environment => in_template(Some(Label::Environment)),
                ContextKey::Namespace => in_template(Some(Label::Namespace)),
                ContextKey::Pod => in_template(Some(Label::Pod)),
                ContextKey::Container => in_template(Some(Label::Container)),
                ContextKey::Status => in_template(Some(Label::Status)),
                ContextKey::Route
                | ContextKey::Method
                | ContextKey::Path
                | ContextKey::Command
                | ContextKey::ExitCode
                | ContextKey::Stream => in_template(None),
                ContextKey::Line | ContextKey::TraceId => in_row(None),
            },
        }
    }
}

/// A value that [`Labels`] can give. The details come last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Label {
    Service,
    Contract,
    Shape,
    Category,
    Subtype,
    Code,
    Verdict,
    Rule,
    Version,
    Environment,
    Namespace,
    Pod,
    Container,
    Status,
    Pattern,
    /// It is not stored, but computed from other labels.
    Issue,
}

impl Label {
    pub fn is_detail(self) -> bool {
        self >= Self::Version
    }
}

/// The labels of a record. The members and their order are part of the store's format.
///
/// The verdict and the rules are stored by name, so that adding a variant to their enums changes no
/// stored byte.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Labels {
    pub service: Option<Name>,
    pub contract: Option<Name>,
    pub shape: Option<Name>,
    pub category: Option<Name>,
    pub subtype: Option<Name>,
    pub code: Option<Name>,
    pub verdict: Name,
    /// Sorted, with no duplicates.
    pub rules: Vec<Name>,
    /// Only the detailed rollup stores these, after the members above.
    #[serde(skip)]
    pub details: DetailLabels,
}

/// The members and their order are part of the store's format.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct DetailLabels {
    pub version: Option<Name>,
    pub environment: Option<Name>,
    pub namespace: Option<Name>,
    pub pod: Option<Name>,
    pub container: Option<Name>,
    pub status: Option<Name>,
    pub pattern: Option<Name>,
}

impl Labels {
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
            Label::Rule => return self.rules.iter().map(|rule| Some(Cow::Borrowed(rule.as_str()))).collect(),
            Label::Version => self.details.version.as_deref(),
            Label::Environment => self.details.environment.as_deref(),
            Label::Namespace => self.details.namespace.as_deref(),
            Label::Pod => self.details.pod.as_deref(),
            Label::Container => self.details.container.as_deref(),
            Label::Status => self.details.status.as_deref(),
            Label::Pattern => self.details.pattern.as_deref(),
            Label::Issue => return smallvec![Some(Cow::Owned(self.issue_identity().key()))],
        };
        smallvec![value.map(Cow::Borrowed)]
    }

    fn issue_identity(&self) -> IssueIdentity {
        IssueIdentity::from_fields(|field| {
            FieldStorage::of(field).label.map_or_else(FieldValues::new, |label| self.values(label))
        })
    }

    /// Whether this label is `_other`, which in a folded rollup may hide any value.
    pub fn is_other(&self, label: Label) -> bool {
        // The pattern is the first of an issue's labels that folding replaces.
        let label = if label == Label::Issue { Label::Pattern } else { label };
        self.values(label).iter().flatten().any(|value| value == OTHER)
    }

    /// Whether every label is short enough for a rollup to hold. A pattern has a limit of its own.
    pub fn are_short(&self) -> bool {
        let DetailLabels { version, environment, namespace, pod, container, status, pattern: _ } =
            &self.details;
        let basic = [&self.service, &self.contract, &self.shape, &self.category, &self.subtype, &self.code];
        let details = [version, environment, namespace, pod, container, status];
        basic.into_iter().chain(details).flatten().all(|name| name.len() <= NAME_BYTES)
    }

    /// The labels as the basic rollup holds them.
    pub fn without_details(&self) -> Self {
        Self { details: DetailLabels::default(), ..self.clone() }
    }

    /// The first stage of folding. Of the details it keeps only the version and the environment.
    pub fn with_details_folded(&self) -> Self {
        let details = DetailLabels {
            version: self.details.version.clone(),
            environment: self.details.environment.clone(),
            ..DetailLabels::other()
        };
        Self { details, ..self.clone() }
    }

    /// The second stage of folding. It keeps the labels that vary least.
    pub fn folded(&self) -> Self {
        Self {
            service: self.service.clone(),
            contract: self.contract.clone(),
            category: self.category.clone(),
            details: self.with_details_folded().details,
            ..self.folded_to_verdict()
        }
    }

    /// The last stage of folding, which replaces every label but the verdict by `_other`.
    pub fn folded_to_verdict(&self) -> Self {
        Self {
            service: other(),
            contract: other(),
            shape: other(),
            category: other(),
            subtype: other(),
            code: other(),
            verdict: self.verdict.clone(),
            rules: vec![Name::const_new(OTHER)],
            details: DetailLabels::other(),
        }
    }
}

impl DetailLabels {
    fn other() -> Self {
        Self {
            version: other(),
            environment: other(),
            namespace: other(),
            pod: other(),
            container: other(),
            status: other(),
            pattern: other(),
        }
    }
}

fn other() -> Option<Name> {
    Some(Name::const_new(OTHER))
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
            match FieldStorage::of(&condition.field).label {
                Some(label) => on_labels.push((label, &condition.comparison)),
                None => is_complete = false,
            }
        }
        Self { conditions: on_labels, is_complete }
    }

    /// Whether the filter tests no label.
    pub fn is_empty(&self) -> bool {
        self.conditions.is_empty()
    }

    /// The labels that it tests.
    pub fn labels(&self) -> impl Iterator<Item = Label> {
        self.conditions.iter().map(|(label, _)| *label)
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
        let may_match = |(label, comparison): &(Label, &Comparison)| {
            labels.is_other(*label) || comparison.accepts(&labels.values(*label))
        };
        self.conditions.iter().all(may_match)
    }
}
