//! Contract files: load, match, check. Everything particular to a producer lives in its file.
//!
//! `load` finds the files, `tree` lays each over the one that it extends, and `read` turns the result into
//! a [`Contract`]. `matching` then picks an envelope's [`Shape`], and `check` judges it.

mod catalog;
mod check;
mod definition;
pub mod limits;
mod load;
mod masks;
mod matching;
mod mistake;
mod path;
mod read;
mod shape;
mod spec;
mod text;
mod tree;
mod types;

use std::path::PathBuf;
use std::sync::Arc;

pub use catalog::{CodeConstraints, CodeSet, CodeSets, Set, StatusPattern};
pub use check::{Validation, ValidationInput, add_request_id};
pub use definition::{AdHoc, Contract, ContractSummary, Example};
pub use masks::Masks;
pub use matching::Match;
pub use mistake::{Diagnostic, LoadError};
pub use path::Path;
pub use shape::{Check, Role, Shape};
pub use spec::{Condition, Forbidden, Guard, Literal, Pattern, Spec};
pub use types::Types;

use crate::model::Name;
use crate::model::text::printable;
use load::Loader;

/// Entries in the order in which they were written.
pub type OrderedMap<T> = indexmap::IndexMap<Name, T, foldhash::fast::RandomState>;

#[derive(Debug, thiserror::Error)]
#[error("no contract is named `{}`; {help}", printable(.name))]
pub struct UnknownContract {
    name: String,
    help: String,
}

/// The built-in contracts and the user's.
#[derive(Clone, Debug, Default)]
pub struct Contracts {
    /// In the order in which unbound sources try them: the user's own come first.
    all: Vec<Arc<Contract>>,
    /// How many of them have a name that no built-in one has.
    added: usize,
    /// Each file that was read, and the name of the contract that it defines or overlays.
    files: Vec<(PathBuf, Name)>,
}

impl Contracts {
    /// Loads the built-in contracts, then each path: a contract file, or a directory of them.
    pub fn load(paths: &[PathBuf]) -> Result<Self, LoadError> {
        let mut loader = Loader::with_built_ins();
        paths.iter().for_each(|path| loader.add_path(path));
        loader.finish()
    }

    /// These contracts and one more, which is not in a file.
    pub fn with_text(&self, label: &str, text: String) -> Result<Self, LoadError> {
        let mut loader = Loader::on_top_of(self.clone());
        loader.add_source(
            mistake::ContractFile { label: label.into(), text: text.into(), built_in: false },
            None,
        );
        loader.finish()
    }

    /// The file that `NAME|FILE`, as typed after `--contract`, stands for; `None` for a name.
    pub fn file_of(name_or_file: &str) -> Option<PathBuf> {
        let is_file = name_or_file.contains('/') || name_or_file.to_ascii_lowercase().ends_with(".toml");
        is_file.then(|| name_or_file.into())
    }

    /// Whether a contract may have this name.
    pub fn is_name(name: &str) -> bool {
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte));
        is_plain && (1..=64).contains(&name.len()) && Self::file_of(name).is_none()
    }

    /// The contract's name for `NAME|FILE`; the file is one that was loaded.
    pub fn name_of(&self, name_or_file: &str) -> Result<Name, UnknownContract> {
        let found = match Self::file_of(name_or_file) {
            Some(file) => self.built_from(&file),
            None => self.shared(name_or_file),
        };
        found.map(|contract| contract.name.clone()).ok_or_else(|| self.unknown(name_or_file))
    }

    /// The contract of this name. Unlike [`Self::name_of`], it never looks at the disk.
    pub fn named(&self, name: &str) -> Result<&Arc<Contract>, UnknownContract> {
        self.shared(name).ok_or_else(|| self.unknown(name))
    }

    /// Every file that was read, those reached by `extends` too. A change to one calls for a reload.
    pub fn files(&self) -> Vec<PathBuf> {
        self.files.iter().map(|(path, _)| path.clone()).collect()
    }

    pub fn get(&self, name: &str) -> Option<&Contract> {
        self.shared(name).map(Arc::as_ref)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Contract> {
        self.all.iter().map(Arc::as_ref)
    }

    /// Those that an unbound source tries, in order.
    pub fn defaults(&self) -> Vec<Arc<Contract>> {
        self.all.iter().filter(|contract| contract.default).cloned().collect()
    }

    fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.all.iter().map(|contract| contract.name())
    }

    fn unknown(&self, name: &str) -> UnknownContract {
        let help =
            format!("{} (a file's name must end in .toml or hold a /)", mistake::suggest(name, self.names()));
        UnknownContract { name: name.into(), help }
    }

    fn shared(&self, name: &str) -> Option<&Arc<Contract>> {
        self.all.iter().find(|contract| contract.name == name)
    }

    fn built_from(&self, file: &std::path::Path) -> Option<&Arc<Contract>> {
        let file = load::identity(file);
        self.shared(&self.files.iter().find(|(path, _)| load::identity(path) == file)?.1)
    }

    /// A contract takes the place of the one with its name.
    fn insert(&mut self, contract: Contract, file: Option<PathBuf>) {
        self.files.extend(file.map(|path| (path, contract.name.clone())));
        if let Some(place) = self.all.iter_mut().find(|old| old.name == contract.name) {
            *place = Arc::new(contract);
        } else {
            let index = if contract.is_built_in() { self.all.len() } else { self.added };
            self.added += usize::from(!contract.is_built_in());
            self.all.insert(index, Arc::new(contract));
        }
    }
}

#[cfg(test)]
mod tests;
