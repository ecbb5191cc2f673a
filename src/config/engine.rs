//! Where the rules come from, kept so that they can be loaded again.

use std::path::PathBuf;
use std::sync::Arc;

use super::{Config, ConfigErrors};
use crate::contract::Contracts;
use crate::model::Name;
use crate::pipeline::Engine;
use crate::redact::{self, Redactor};

#[derive(Clone, Debug)]
pub struct EngineSources {
    /// Contract files, and directories of them.
    pub paths: Vec<PathBuf>,
    redact: redact::Settings,
}

impl EngineSources {
    pub fn of(config: &Config) -> Self {
        let of_sources = config.source.iter().flat_map(|source| &source.contract);
        let of_taps = config.tap.iter().flat_map(|tap| &tap.contract);
        let mut paths: Vec<PathBuf> = config.contracts_dir.iter().cloned().collect();
        for named in config.contract.iter().chain(of_sources).chain(of_taps) {
            paths.extend(Contracts::file_of(named).filter(|file| !paths.contains(file)));
        }
        Self { paths, redact: config.redact.clone() }
    }

    pub fn load(&self) -> Result<Arc<Engine>, ConfigErrors> {
        match (Contracts::load(&self.paths), Redactor::new(&self.redact)) {
            (Ok(contracts), Ok(redactor)) => Ok(Arc::new(Engine::new(contracts, redactor))),
            (contracts, redactor) => {
                let mistakes =
                    [contracts.err().map(|e| e.to_string()), redactor.err().map(|e| e.to_string())];
                Err(ConfigErrors(mistakes.into_iter().flatten().collect()))
            }
        }
    }
}

impl Config {
    /// The rules, and the names of the contracts that the top-level `contract` binds.
    pub fn engine(&self) -> Result<(Arc<Engine>, Vec<Name>), ConfigErrors> {
        let engine = EngineSources::of(self).load()?;
        let bound = self.contract.iter().map(|named| engine.contracts.name_of(named));
        let bound = bound.collect::<Result<_, _>>().map_err(|error| ConfigErrors(vec![error.to_string()]))?;
        Ok((engine, bound))
    }
}
