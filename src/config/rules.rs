//! Where the rules come from, kept so that they can be loaded again.

use std::path::PathBuf;
use std::sync::Arc;

use super::{Config, Mistakes};
use crate::contract::Contracts;
use crate::model::Name;
use crate::pipeline::Rules;
use crate::redact::{self, Redactor};

#[derive(Clone, Debug)]
pub struct RuleSources {
    /// Contract files, and directories of them.
    pub paths: Vec<PathBuf>,
    redact: redact::Settings,
}

impl RuleSources {
    pub fn of(config: &Config) -> Self {
        let of_sources = config.source.iter().flat_map(|source| &source.contract);
        let of_taps = config.tap.iter().flat_map(|tap| &tap.contract);
        let mut paths: Vec<PathBuf> = config.contracts_dir.iter().cloned().collect();
        for named in config.contract.iter().chain(of_sources).chain(of_taps) {
            paths.extend(Contracts::file_of(named).filter(|file| !paths.contains(file)));
        }
        Self { paths, redact: config.redact.clone() }
    }

    pub fn load(&self) -> Result<Arc<Rules>, Mistakes> {
        match (Contracts::load(&self.paths), Redactor::new(&self.redact)) {
            (Ok(contracts), Ok(redactor)) => Ok(Arc::new(Rules::new(contracts, redactor))),
            (contracts, redactor) => {
                let mistakes =
                    [contracts.err().map(|e| e.to_string()), redactor.err().map(|e| e.to_string())];
                Err(Mistakes(mistakes.into_iter().flatten().collect()))
            }
        }
    }
}

impl Config {
    /// The rules, and the names of the contracts that the top-level `contract` binds.
    pub fn rules(&self) -> Result<(Arc<Rules>, Vec<Name>), Mistakes> {
        let rules = RuleSources::of(self).load()?;
        let bound = self.contract.iter().map(|named| rules.contracts.name_of(named));
        let bound = bound.collect::<Result<_, _>>().map_err(|error| Mistakes(vec![error.to_string()]))?;
        Ok((rules, bound))
    }
}
