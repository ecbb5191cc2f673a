//! From drift that was seen to the small contract file that declares it.

mod draft;

use std::collections::HashSet;

use draft::OverlayDraft;

use super::limits;
use crate::contract::{Contract, Contracts, UnknownContract};
use crate::json::Document;
use crate::model::text::OTHER;
use crate::model::{Finding, Name, Record, Rule};

/// One finding, and a record that had it if one is at hand.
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
    /// What tells each from the others, so that repeats are not kept.
    known: HashSet<String>,
    is_full: bool,
}

impl<'a> Overlay<'a> {
    pub fn new(contracts: &'a Contracts, name: &str) -> Result<Self, UnknownContract> {
        let contract = contracts.named(name)?;
        Ok(Self { contracts, contract, drifts: Vec::new(), known: HashSet::new(), is_full: false })
    }

    /// Takes every finding of a record of this contract.
    pub fn add_record(&mut self, record: &Record) {
        if record.contract.as_ref() == Some(&self.contract.name) {
            record.findings.iter().for_each(|finding| self.add_finding(finding, record));
        }
    }

    /// Takes one drift group. Its example records, where they are still stored, make the overlay more exact.
    pub fn add_group(&mut self, rule: Rule, path: &str, value: Option<&str>, examples: &[Record]) {
        if self.contract.declares(rule, path, value) {
            return;
        }
        // A group has no value, or a folded one, where the finding's is free text.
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
        let setting = (
            &record.shape,
            &record.category,
            &record.subtype,
            record.code.as_ref().filter(|_| !is_about_field),
        );
        let identity = format!("{:?}", (rule, path, value, types, setting));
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

    /// The file. `base` is what it extends: the contract's name, or the path of its file.
    pub fn text(&self, base: &str) -> String {
        let mut draft = OverlayDraft::new(self.contract);
        self.drifts.iter().for_each(|drift| draft.declare(drift));
        // Try it: one declaration can bring out the next finding, and some findings none reaches.
        for _ in 0..limits::OVERLAY_ROUNDS {
            let before = draft.text(&self.contract.name);
            self.mend(&mut draft, before.clone());
            if draft.text(&self.contract.name) == before {
                break;
            }
        }
        draft.text(base)
    }

    fn mend(&self, draft: &mut OverlayDraft, text: String) {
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

/// The other rules say what an error is, and ask for nothing.
fn is_declarable(rule: Rule) -> bool {
    !matches!(rule, Rule::LegacyEnvelope | Rule::UntypedError | Rule::NoContract)
}
