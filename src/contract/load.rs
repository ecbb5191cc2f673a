//! Finds contract files, and builds each on top of the contract that it extends, which is called its base.
//!
//! Loading has two phases. All files are parsed first, and then built in dependency order, so a file may
//! extend one that comes after it.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::diagnostic::{ContractFile, Diagnostic, LoadError, RenderedDiagnostic, suggest};
use super::read::ContractReader;
use super::tree::TomlNode;
use super::{Contract, Contracts, limits};
use crate::model::Name;
use crate::text::decode_text_file;

/// The text of each file in `config/contracts/`, in the order in which unbound sources try them.
const BUILT_IN: &[&str] = &[
    include_str!("../../config/contracts/lark-cli-1.0.45.toml"),
    include_str!("../../config/contracts/lark-cli.toml"),
    include_str!("../../config/contracts/anthropic.toml"),
    include_str!("../../config/contracts/stripe.toml"),
    include_str!("../../config/contracts/openai.toml"),
    include_str!("../../config/contracts/google.toml"),
    include_str!("../../config/contracts/aws.toml"),
    include_str!("../../config/contracts/microsoft.toml"),
    include_str!("../../config/contracts/github.toml"),
    include_str!("../../config/contracts/kubernetes.toml"),
    include_str!("../../config/contracts/slack.toml"),
    include_str!("../../config/contracts/lark-api.toml"),
    include_str!("../../config/contracts/graphql.toml"),
    include_str!("../../config/contracts/jsonrpc.toml"),
    include_str!("../../config/contracts/so1.toml"),
    include_str!("../../config/contracts/orion-error.toml"),
    include_str!("../../config/contracts/devcontainer.toml"),
    include_str!("../../config/contracts/rfc9457.toml"),
    include_str!("../../config/contracts/accounts.toml"),
];

/// A file that has been parsed but not yet built into a contract.
struct ParsedFile {
    source: Arc<ContractFile>,
    path: Option<PathBuf>,
    tree: TomlNode,
    /// The file that `extends` names, if it names a file.
    base_file: Option<PathBuf>,
}

impl ParsedFile {
    fn text(&self, key: &str) -> Option<&str> {
        self.tree.get(key)?.as_text()
    }
}

/// Collects files, and reports the problems of all of them together in [`Loader::finish`].
pub struct Loader {
    contracts: Contracts,
    /// The files that are waiting to be built, in the order in which they were added.
    pending: Vec<ParsedFile>,
    /// Each name that a user's file has defined, with that file's label. Two files may overlay one contract,
    /// but they may not define the same name.
    defined: Vec<(Name, String)>,
    diagnostics: Vec<Diagnostic>,
    /// Files that could not be read. These diagnostics have no line to point at.
    unreadable: Vec<RenderedDiagnostic>,
}

impl Loader {
    pub fn on_top_of(contracts: Contracts) -> Self {
        Self {
            contracts,
            pending: Vec::new(),
            defined: Vec::new(),
            diagnostics: Vec::new(),
            unreadable: Vec::new(),
        }
    }

    pub fn with_built_ins() -> Self {
        let mut loader = Self::on_top_of(Contracts::default());
        for &text in BUILT_IN {
            loader.add_source(
                ContractFile { label: "built-in".into(), text: text.into(), built_in: true },
                None,
            );
            loader.build_all();
        }
        loader
    }

    /// Adds a contract file, or all those in a directory in the order of their names.
    pub fn add_path(&mut self, path: &Path) {
        if !path.is_dir() {
            return self.add_file(path);
        }
        match fs::read_dir(path) {
            Ok(entries) => {
                let mut files: Vec<_> =
                    entries.flatten().map(|entry| entry.path()).filter(|it| is_contract(it)).collect();
                files.sort();
                files.iter().for_each(|file| self.add_file(file));
            }
            Err(error) => self.cannot_read(path, error),
        }
    }

    fn add_file(&mut self, path: &Path) {
        let canonical = canonical_path(path);
        let mut added_paths = self.pending.iter().filter_map(|file| file.path.as_deref());
        if added_paths.any(|added| canonical_path(added) == canonical) {
            return;
        }
        match read_text(path) {
            Ok(text) => {
                let source =
                    ContractFile { label: path.display().to_string(), text: text.into(), built_in: false };
                self.add_source(source, Some(path));
            }
            Err(error) => self.cannot_read(path, error),
        }
    }

    fn cannot_read(&mut self, path: &Path, error: impl std::fmt::Display) {
        self.unreadable.push(RenderedDiagnostic::unreadable(path.display().to_string(), error));
    }

    /// Parses a file and queues it. If its `extends` names a file, that one is added too.
    pub fn add_source(&mut self, source: ContractFile, path: Option<&Path>) {
        let source = Arc::new(source);
        let tree = TomlNode::parse(&source, &mut self.diagnostics);
        let directory = path.and_then(Path::parent).unwrap_or(Path::new(""));
        let base_file = tree.get("extends").and_then(TomlNode::as_text).and_then(Contracts::file_of);
        let base_file = base_file.map(|file| directory.join(file));
        self.pending.push(ParsedFile {
            source,
            path: path.map(Into::into),
            tree,
            base_file: base_file.clone(),
        });
        if let Some(file) = base_file.filter(|file| file.is_file()) {
            self.add_file(&file);
        }
    }

    pub fn finish(mut self) -> Result<Contracts, LoadError> {
        self.build_all();
        let mut error = LoadError::from(self.diagnostics);
        error.0.splice(..0, self.unreadable);
        if error.0.is_empty() { Ok(self.contracts) } else { Err(error) }
    }

    /// Builds the pending files in the order given, except that each waits for its base. Files that are left
    /// over have a missing base or extend each other in a cycle.
    fn build_all(&mut self) {
        while let Some(index) = (0..self.pending.len()).find(|&index| self.is_ready(index)) {
            let parsed = self.pending.remove(index);
            self.build(parsed);
        }
        for parsed in std::mem::take(&mut self.pending) {
            let Some(extends) = parsed.tree.get("extends") else { continue };
            let base = extends.as_text().unwrap_or_default();
            let help = match &parsed.base_file {
                Some(file) if file.is_file() => "files must not extend each other in a cycle".into(),
                Some(file) => {
                    format!("there is no file {}; the path is relative to this file", file.display())
                }
                None => suggest(base, self.contracts.names()),
            };
            self.diagnostics.push(Diagnostic::new(&extends.at, format!("cannot extend `{base}`"), help));
        }
    }

    fn base_of(&self, parsed: &ParsedFile) -> Option<&Arc<Contract>> {
        match &parsed.base_file {
            Some(file) => self.contracts.built_from(file),
            None => self.contracts.find(parsed.text("extends")?),
        }
    }

    /// Whether a pending file can be built, which is when its base exists and no other file must change it
    /// first.
    ///
    /// The order is: a file that replaces a contract, then that contract's overlays, then new contracts that
    /// extend it.
    fn is_ready(&self, index: usize) -> bool {
        let parsed = &self.pending[index];
        if parsed.tree.get("extends").is_none() {
            return true;
        }
        let Some(base) = self.base_of(parsed) else { return false };
        let overlays = |parsed: &ParsedFile| {
            self.base_of(parsed).is_some_and(|other| other.name == base.name)
                && parsed.text("name").is_none_or(|name| name == base.name)
        };
        let replaces = |parsed: &ParsedFile| !overlays(parsed) && parsed.text("name") == Some(&base.name);
        let mut others = self.pending.iter().enumerate().filter(|(other, _)| *other != index);
        !others.any(|(_, other)| replaces(other) || (overlays(other) && !overlays(parsed)))
    }

    fn build(&mut self, parsed: ParsedFile) {
        let base = self.base_of(&parsed).cloned();
        let mut layers = base.as_ref().map(|base| base.layers.clone()).unwrap_or_default();
        let tree = match merged(&layers) {
            Some(below) => below.extended_by(parsed.tree),
            None => parsed.tree,
        };
        layers.push(parsed.source.clone());
        let contract = ContractReader { diagnostics: &mut self.diagnostics }.contract(&tree, layers);

        if !parsed.source.built_in && base.is_none_or(|base| base.name != contract.name) {
            let earlier = self.defined.iter().find(|(name, _)| *name == contract.name);
            if let Some(((name, label), node)) = earlier.zip(tree.get("name")) {
                let help = format!("rename one, or write extends = \"{name}\" to add to it");
                self.diagnostics.push(Diagnostic::new(
                    &node.at,
                    format!("{label} also defines `{name}`"),
                    help,
                ));
            }
            self.defined.push((contract.name.clone(), parsed.source.label.clone()));
        }
        self.contracts.insert(contract, parsed.path);
    }
}

/// Merges a chain of files, each extending the one before, into one tree.
pub fn merged(layers: &[Arc<ContractFile>]) -> Option<TomlNode> {
    // The diagnostics are discarded, because they were reported when each file was first built.
    layers.iter().map(|source| TomlNode::parse(source, &mut Vec::new())).reduce(TomlNode::extended_by)
}

/// A path that is the same however the file was named, so that no file is loaded twice.
pub fn canonical_path(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.into())
}

/// Whether a directory entry should be loaded.
///
/// Hidden files are skipped: they are editors' lock files, or a Kubernetes volume's metadata. Empty files are
/// skipped too, because in `errd contract learn > contracts/new.toml` the shell creates the file before errd
/// starts.
fn is_contract(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    name.ends_with(".toml") && !name.starts_with('.') && !path.metadata().is_ok_and(|file| file.len() == 0)
}

fn read_text(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    fs::File::open(path)
        .and_then(|file| file.take(limits::FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| error.to_string())?;
    if bytes.len() as u64 > limits::FILE_BYTES {
        return Err(format!("it is over {}; is it a log?", bytesize::ByteSize(limits::FILE_BYTES)));
    }
    decode_text_file(&bytes)
}
