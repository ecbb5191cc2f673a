//! Counts how many of each contract's shapes, categories, subtypes and codes appeared in an input.

use std::collections::{BTreeMap, HashSet};

use super::limits;
use crate::contract::{CodeSet, Contract, Contracts};
use crate::model::{Name, Record, Rule};

#[derive(Default)]
pub struct Coverage(BTreeMap<Name, Seen>);

/// The names that were seen: shapes, categories, subtypes and codes, in that order.
type Seen = [HashSet<Name, foldhash::fast::RandomState>; 4];

impl Coverage {
    pub fn observe(&mut self, record: &Record) {
        let Some(contract) = &record.contract else { return };
        let seen = self.0.entry(contract.clone()).or_default();
        // Undeclared names are skipped. There can be any number of them, and they would fill the limit.
        let is_undeclared = |name: &Name| {
            let rules =
                [Rule::UnknownCategory, Rule::UndeclaredSubtype, Rule::AdHocSubtype, Rule::UnlistedCode];
            record
                .findings
                .iter()
                .any(|found| rules.contains(&found.rule) && found.value.as_ref() == Some(name))
        };
        for (names, name) in
            seen.iter_mut().zip([&record.shape, &record.category, &record.subtype, &record.code])
        {
            if let Some(name) = name.as_ref().filter(|name| !names.contains(*name) && !is_undeclared(name))
                && names.len() < limits::COVERED_NAMES
            {
                names.insert(name.clone());
            }
        }
    }

    /// One line for each contract that was seen, if the user named it in `bound` or wrote any of it. Nobody sets out
    /// to exercise all of a contract that errd only detected.
    pub fn report(&self, contracts: &Contracts, bound: &[Name]) -> Vec<String> {
        let mut lines = Vec::new();
        for (name, seen) in &self.0 {
            if let Some(contract) = contracts.get(name)
                && (bound.contains(name) || !contract.is_built_in())
            {
                lines.push(line(contract, seen));
            }
        }
        lines
    }
}

fn line(contract: &Contract, seen: &Seen) -> String {
    /// Leaves out status classes such as `5xx`, which no record has as its code.
    fn exact_names(code_set: &CodeSet) -> Vec<&str> {
        code_set.names().filter(|name| !(name.len() == 3 && name.ends_with("xx"))).collect()
    }
    let code_sets = &contract.code_sets;
    let declared = [
        ("shapes", contract.shapes.iter().map(|shape| shape.name.as_str()).collect()),
        ("categories", exact_names(&code_sets.categories)),
        ("subtypes", exact_names(&code_sets.subtypes)),
        ("codes", exact_names(&code_sets.codes)),
    ];
    let mut parts = Vec::new();
    for ((kind, names), seen) in declared.iter().zip(seen) {
        if !names.is_empty() {
            let covered = names.iter().filter(|name| seen.contains(**name)).count();
            parts.push(format!("{covered} of {} {kind}", names.len()));
        }
    }
    format!("{}: the input exercised {}", contract.name, parts.join(", "))
}
