//! How much of each contract an input exercised.

use std::collections::{BTreeMap, HashSet};

use super::limits;
use crate::contract::{CodeSet, Contract, Contracts};
use crate::model::{Name, Record, Rule};

#[derive(Default)]
pub struct Coverage(BTreeMap<Name, Seen>);

/// Shapes, categories, subtypes and codes.
type Seen = [HashSet<Name, foldhash::fast::RandomState>; 4];

impl Coverage {
    pub fn observe(&mut self, record: &Record) {
        let Some(contract) = &record.contract else { return };
        let seen = self.0.entry(contract.clone()).or_default();
        // Undeclared names could be endless, and would crowd the declared ones out.
        let is_undeclared = |name: &Name| {
            let engine =
                [Rule::UnknownCategory, Rule::UndeclaredSubtype, Rule::AdHocSubtype, Rule::UnlistedCode];
            record
                .findings
                .iter()
                .any(|found| engine.contains(&found.rule) && found.value.as_ref() == Some(name))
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

    /// One line for each contract that was seen.
    pub fn report(&self, contracts: &Contracts) -> Vec<String> {
        self.0.iter().filter_map(|(name, seen)| Some(line(contracts.get(name)?, seen))).collect()
    }
}

fn line(contract: &Contract, seen: &Seen) -> String {
    fn exact_names(catalog: &CodeSet) -> Vec<&str> {
        catalog.names().filter(|name| !(name.len() == 3 && name.ends_with("xx"))).collect()
    }
    let catalogs = &contract.catalogs;
    let declared = [
        ("shapes", contract.shapes.iter().map(|shape| shape.name.as_str()).collect()),
        ("categories", exact_names(&catalogs.categories)),
        ("subtypes", exact_names(&catalogs.subtypes)),
        ("codes", exact_names(&catalogs.codes)),
    ];
    let parts =
        declared.iter().zip(seen).filter(|((_, names), _)| !names.is_empty()).map(|((kind, names), seen)| {
            format!("{} of {} {kind}", names.iter().filter(|name| seen.contains(**name)).count(), names.len())
        });
    format!("{}: the input exercised {}", contract.name, parts.collect::<Vec<_>>().join(", "))
}
