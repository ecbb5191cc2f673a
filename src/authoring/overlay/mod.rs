//! Drafts an overlay: a small file that extends a contract so that the drift that was seen raises no
//! findings.
//!
//! This file collects the drift and tests the draft against it. `draft` turns each finding into a
//! declaration.

mod draft;

use std::collections::HashSet;

use draft::OverlayDraft;

use super::limits;
use crate::contract::{Contract, Contracts, UnknownContract};
use crate::json::Document;
use crate::model::text::OTHER;
use crate::model::{Finding, Name, Record, Rule};

/// One finding to declare, with a record that had it if one is available.
#[derive(Debug)]
struct Drift {
    rule: Rule,
    path: Name,
    value: Option<Name>,
    record: Option<Record>,
}

impl Drift {
    fn of(finding: &Finding, record: &Record) -> Self {
        Self {
            rule: finding.rule,
            path: finding.path.clone(),
            value: finding.value.clone(),
            record: Some(record.clone()),
        }
    }

    fn is(&self, finding: &Finding) -> bool {
        (self.rule, &self.path, &self.value) == (finding.rule, &finding.path, &finding.value)
    }
}

/// Gathers drift, then writes the overlay. It does no I/O.
pub struct Overlay<'a> {
    contracts: &'a Contracts,
    contract: &'a Contract,
    drifts: Vec<Drift>,
    /// A key for each finding in `drifts`, so that duplicates are not kept.
    known: HashSet<String>,
    is_full: bool,
}

impl<'a> Overlay<'a> {
    pub fn new(contracts: &'a Contracts, name: &str) -> Result<Self, UnknownContract> {
        let contract = contracts.named(name)?;
        Ok(Self { contracts, contract, drifts: Vec::new(), known: HashSet::new(), is_full: false })
    }

    /// Adds every finding of a record, if the record belongs to this contract.
    pub fn add_record(&mut self, record: &Record) {
        if record.contract.as_ref() == Some(&self.contract.name) {
            record.findings.iter().for_each(|finding| self.add_finding(finding, record));
        }
    }

    /// Adds one drift group. Its example records, if they are still stored, make the overlay more precise.
    pub fn add_group(&mut self, rule: Rule, path: &str, value: Option<&str>, examples: &[Record]) {
        if self.contract.declares(rule, path, value) {
            return;
        }
        // If the findings' values are free text, their group has `_other` or no value. It then matches any
        // value.
        let value = value.filter(|value| *value != OTHER);
        let belongs = |found: &&Finding| {
            found.rule == rule
                && found.path == path
                && value.is_none_or(|it| found.value.as_deref() == Some(it))
        };
        let mut found = examples
            .iter()
            .flat_map(|it| it.findings.iter().filter(belongs).map(move |found| (found, it)))
            .peekable();
        if found.peek().is_none() && is_declarable(rule) {
            self.drifts.push(Drift { rule, path: path.into(), value: value.map(Name::from), record: None });
        }
        found.for_each(|(finding, record)| self.add_finding(finding, record));
    }

    fn add_finding(&mut self, finding: &Finding, record: &Record) {
        let Finding { rule, path, value, .. } = finding;
        if !is_declarable(*rule) {
            return;
        }
        let is_about_field = matches!(rule, Rule::UnknownField | Rule::UnknownTopLevelField);
        let document = is_about_field.then(|| Document::parse(record.envelope.as_str())).flatten();
        let types = document.map(|document| draft::types_at(path, document.root()));
        // The record's names are part of the key, because a new subtype may appear under several categories.
        let code = if is_about_field { None } else { record.code.as_ref() };
        let names = (&record.shape, &record.category, &record.subtype, code);
        let identity = format!("{:?}", (rule, path, value, types, names));
        self.is_full |= self.known.len() == limits::OVERLAY_FINDINGS && !self.known.contains(&identity);
        if !self.is_full && self.known.insert(identity) {
            self.drifts.push(Drift::of(finding, record));
        }
    }

    pub fn is_empty(&self) -> bool {
        self.drifts.is_empty()
    }

    /// Whether drift was left out because there was too much.
    pub fn is_full(&self) -> bool {
        self.is_full
    }

    /// The overlay's text. `base` is the value for `extends`: the contract's name, or the path of its file.
    pub fn text(&self, base: &str) -> String {
        let mut draft = OverlayDraft::new(self.contract);
        self.drifts.iter().for_each(|drift| draft.declare(drift));
        // Test the draft until it stops changing. One declaration can reveal another finding, and some
        // declarations turn out not to remove theirs.
        for _ in 0..limits::OVERLAY_ROUNDS {
            let before = draft.text(&self.contract.name);
            self.test_draft(&mut draft, before.clone());
            if draft.text(&self.contract.name) == before {
                break;
            }
        }
        draft.text(base)
    }

    /// Rechecks the records with the draft loaded. A finding that remains goes into `[accept]`, and a new one
    /// is declared.
    fn test_draft(&self, draft: &mut OverlayDraft, text: String) {
        let contracts = self.contracts.with_text("overlay", text).ok();
        let Some(checker) = contracts.and_then(|all| super::bound_to(all, &self.contract.name).ok()) else {
            return;
        };
        for (drift, record) in self.drifts.iter().filter_map(|drift| Some((drift, drift.record.as_ref()?))) {
            for finding in &checker.recheck(record.clone()).findings {
                if drift.is(finding) {
                    draft.accept(drift);
                } else if is_declarable(finding.rule)
                    && !record
                        .findings
                        .iter()
                        .any(|old| (old.rule, &old.path) == (finding.rule, &finding.path))
                {
                    draft.declare(&Drift::of(finding, record));
                }
            }
        }
    }
}

/// The excluded rules only describe what kind of error a record is, so there is nothing to declare for them.
fn is_declarable(rule: Rule) -> bool {
    !matches!(rule, Rule::LegacyEnvelope | Rule::UntypedError | Rule::NoContract)
}
