//! Builds the engine (the contracts and the redactor) from the config.

use std::path::PathBuf;
use std::sync::Arc;

use super::{Config, ConfigErrors};
use crate::contract::Contracts;
use crate::model::Name;
use crate::pipeline::Engine;
use crate::redact::{self, Redactor};

/// The inputs of the engine. The daemon keeps them, so that it can rebuild the engine when a contract
/// changes.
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
        // Each `contract` setting is either a name or the path of a file. Only the files need loading.
        for name_or_path in config.contract.iter().chain(of_sources).chain(of_taps) {
            if let Some(file) = Contracts::file_of(name_or_path)
                && !paths.contains(&file)
            {
                paths.push(file);
            }
        }
        Self { paths, redact: config.redact.clone() }
    }

    pub fn load(&self) -> Result<Arc<Engine>, ConfigErrors> {
        match (Contracts::load(&self.paths), Redactor::new(&self.redact)) {
            (Ok(contracts), Ok(redactor)) => Ok(Arc::new(Engine::new(contracts, redactor))),
            (contracts, redactor) => {
                let mut errors = Vec::new();
                if let Err(error) = contracts {
                    errors.push(error.to_string());
                }
                if let Err(error) = redactor {
                    errors.push(error.to_string());
                }
                Err(ConfigErrors(errors))
            }
        }
    }
}

impl Config {
    /// Loads the engine, and also returns the names of the contracts that the top-level `contract` key binds.
    pub fn engine(&self) -> Result<(Arc<Engine>, Vec<Name>), ConfigErrors> {
        let engine = EngineSources::of(self).load()?;
        let bound = self.contract.iter().map(|name_or_path| engine.contracts.name_of(name_or_path));
        let bound = bound.collect::<Result<_, _>>().map_err(|error| ConfigErrors(vec![error.to_string()]))?;
        Ok((engine, bound))
    }
}
