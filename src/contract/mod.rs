//! Loads contract files, matches JSON objects against them, and validates the objects that match.
//!
//! Nothing here is specific to a producer: all of that is in its contract file. The terms:
//!
//! - A *contract* describes the error envelopes of one producer.
//! - A *shape* is one form that those envelopes take, such as the current JSON, an older JSON, or a line of
//!   text.
//! - A *role* is what a field means to the record: category, subtype, message, request id and so on.
//! - A *code set* lists the categories, subtypes or codes that a contract declares.
//! - An *overlay* is a file that extends a contract without renaming it, and so replaces it.
//! - A source is *bound* if the user named its contracts. An unbound source tries every default contract.
//!
//! `load` finds the files, `tree` merges each with the file that it extends, and `read` turns the result into
//! a [`Contract`]. For each envelope, `matching` picks its [`Shape`] and `validate` produces its findings.

mod closest;
mod code_set;
mod definition;
mod diagnostic;
pub mod limits;
mod load;
mod masks;
mod matching;
mod path;
mod read;
mod shape;
mod spec;
mod text;
mod tree;
mod types;
mod validate;

use std::path::PathBuf;
use std::sync::Arc;

pub use code_set::{CodeConstraints, CodeSet, CodeSets, SetKind, StatusPattern};
pub use definition::{AdHoc, Contract, ContractSummary, Example};
pub use diagnostic::{Diagnostic, LoadError};
pub use masks::Masks;
pub use matching::Match;
pub use path::Path;
pub use shape::{Check, Role, Shape};
pub use spec::{Condition, Forbidden, Guard, Literal, Pattern, Spec, StringFormat};
pub use text::Nearby;
pub use types::Types;
pub use validate::{Validation, ValidationInput, add_request_id};

use crate::model::Name;
use crate::model::text::{printable, shell_word};
use load::Loader;

/// A map that keeps its entries in the order in which they were written.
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
    /// How many contracts have a name that no built-in one has. They are the first entries of `all`.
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

    /// These contracts plus one more, read from `text`. Diagnostics show `label` in place of a file name.
    pub fn with_text(&self, label: &str, text: String) -> Result<Self, LoadError> {
        let mut loader = Loader::on_top_of(self.clone());
        loader.add_source(
            diagnostic::ContractFile { label: label.into(), text: text.into(), built_in: false },
            None,
        );
        loader.finish()
    }

    /// Interprets the argument of `--contract NAME|FILE`: returns the path if it is a file, or `None` for a
    /// name.
    pub fn file_of(name_or_file: &str) -> Option<PathBuf> {
        let is_file = name_or_file.contains('/') || name_or_file.to_ascii_lowercase().ends_with(".toml");
        is_file.then(|| name_or_file.into())
    }

    /// Whether a contract may have this name.
    pub fn is_name(name: &str) -> bool {
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte));
        is_plain && (1..=64).contains(&name.len()) && Self::file_of(name).is_none()
    }

    /// Resolves `NAME|FILE` to a contract's name. A file must be one of those that were loaded.
    pub fn name_of(&self, name_or_file: &str) -> Result<Name, UnknownContract> {
        let found = match Self::file_of(name_or_file) {
            Some(file) => self.built_from(&file),
            None => self.find(name_or_file),
        };
        found.map(|contract| contract.name.clone()).ok_or_else(|| self.unknown(name_or_file))
    }

    /// The contract of this name. Unlike [`Self::name_of`], it never looks at the disk.
    pub fn named(&self, name: &str) -> Result<&Arc<Contract>, UnknownContract> {
        self.find(name).ok_or_else(|| self.unknown(name))
    }

    /// Every file that was read, including those reached through `extends`. The daemon reloads when one
    /// changes.
    pub fn files(&self) -> Vec<PathBuf> {
        self.files.iter().map(|(path, _)| path.clone()).collect()
    }

    pub fn get(&self, name: &str) -> Option<&Contract> {
        self.find(name).map(Arc::as_ref)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Contract> {
        self.all.iter().map(Arc::as_ref)
    }

    /// The contracts that an unbound source tries, in order.
    pub fn defaults(&self) -> Vec<Arc<Contract>> {
        self.all.iter().filter(|contract| contract.default).cloned().collect()
    }

    fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.all.iter().map(|contract| contract.name())
    }

    fn unknown(&self, name: &str) -> UnknownContract {
        if [".json", ".yaml", ".yml"].iter().any(|extension| name.ends_with(extension)) {
            let help = format!(
                "if it is an API's document, `errd contract import {}` makes a contract of it",
                shell_word(name)
            );
            return UnknownContract { name: name.into(), help };
        }
        let help = format!(
            "{} (a file's name must end in .toml or hold a /)",
            diagnostic::suggest(name, self.names())
        );
        UnknownContract { name: name.into(), help }
    }

    fn find(&self, name: &str) -> Option<&Arc<Contract>> {
        self.all.iter().find(|contract| contract.name == name)
    }

    /// The contract that this file defines or overlays.
    fn built_from(&self, file: &std::path::Path) -> Option<&Arc<Contract>> {
        let file = load::canonical_path(file);
        self.find(&self.files.iter().find(|(path, _)| load::canonical_path(path) == file)?.1)
    }

    /// Adds a contract. If one with the same name exists, the new one replaces it and keeps its position.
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
