//! Finds contract files, and builds each on the contract that it extends.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::mistake::{ContractFile, Diagnostic, LoadError, RenderedDiagnostic, suggest};
use super::read::ContractReader;
use super::tree::TomlNode;
use super::{Contract, Contracts, limits};
use crate::model::Name;
use crate::text::decode_text_file;

/// The text of each file in `config/contracts/`, in the order in which unbound sources try them.
const BUILT_IN: &[&str] = &[
    include_str!("../../config/contracts/lark-cli-1.0.45.toml"),
    include_str!("../../config/contracts/lark-cli.toml"),
    include_str!("../../config/contracts/so1.toml"),
    include_str!("../../config/contracts/orion-error.toml"),
    include_str!("../../config/contracts/devcontainer.toml"),
    include_str!("../../config/contracts/rfc9457.toml"),
    include_str!("../../config/contracts/accounts.toml"),
];

/// A file that is read and not yet built.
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

pub struct Loader {
    contracts: Contracts,
    drafts: Vec<ParsedFile>,
    /// The names that the user's files have defined, as opposed to overlaid.
    defined: Vec<(Name, String)>,
    mistakes: Vec<Diagnostic>,
    unreadable: Vec<RenderedDiagnostic>,
}

impl Loader {
    pub fn on_top_of(contracts: Contracts) -> Self {
        Self {
            contracts,
            drafts: Vec::new(),
            defined: Vec::new(),
            mistakes: Vec::new(),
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

    /// A contract file, or a directory of them.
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
        let identity = identity(path);
        if self
            .drafts
            .iter()
            .any(|draft| draft.path.as_deref().map(self::identity).as_ref() == Some(&identity))
        {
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

    pub fn add_source(&mut self, source: ContractFile, path: Option<&Path>) {
        let source = Arc::new(source);
        let tree = TomlNode::parse(&source, &mut self.mistakes);
        let beside = path.and_then(Path::parent).unwrap_or(Path::new(""));
        let base_file = tree.get("extends").and_then(TomlNode::as_text).and_then(Contracts::file_of);
        let base_file = base_file.map(|file| beside.join(file));
        self.drafts.push(ParsedFile {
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
        let mut error = LoadError::from(self.mistakes);
        error.0.splice(..0, self.unreadable);
        if error.0.is_empty() { Ok(self.contracts) } else { Err(error) }
    }

    /// Builds in the order given, except that a file waits for what it extends.
    fn build_all(&mut self) {
        while let Some(index) = (0..self.drafts.len()).find(|&index| self.is_ready(index)) {
            let draft = self.drafts.remove(index);
            self.build(draft);
        }
        for draft in std::mem::take(&mut self.drafts) {
            let Some(extends) = draft.tree.get("extends") else { continue };
            let base = extends.as_text().unwrap_or_default();
            let help = match &draft.base_file {
                Some(file) if file.is_file() => "files must not extend each other in a circle".into(),
                Some(file) => format!("there is no file {}; the path counts from this file", file.display()),
                None => suggest(base, self.contracts.names()),
            };
            self.mistakes.push(Diagnostic::new(&extends.at, format!("cannot extend `{base}`"), help));
        }
    }

    fn base_of(&self, draft: &ParsedFile) -> Option<&Arc<Contract>> {
        match &draft.base_file {
            Some(file) => self.contracts.built_from(file),
            None => self.contracts.shared(draft.text("extends")?),
        }
    }

    fn is_ready(&self, index: usize) -> bool {
        let draft = &self.drafts[index];
        if draft.tree.get("extends").is_none() {
            return true;
        }
        let Some(base) = self.base_of(draft) else { return false };
        // A new contract waits for its base's overlays; an overlay, for a file that replaces its base.
        let overlays = |draft: &ParsedFile| {
            self.base_of(draft).is_some_and(|other| other.name == base.name)
                && draft.text("name").is_none_or(|name| name == base.name)
        };
        let replaces = |draft: &ParsedFile| !overlays(draft) && draft.text("name") == Some(&base.name);
        let mut others = self.drafts.iter().enumerate().filter(|(other, _)| *other != index);
        !others.any(|(_, other)| replaces(other) || (overlays(other) && !overlays(draft)))
    }

    fn build(&mut self, draft: ParsedFile) {
        let base = self.base_of(&draft).cloned();
        let mut layers = base.as_ref().map(|base| base.layers.clone()).unwrap_or_default();
        let tree = match merged(&layers) {
            Some(below) => below.extended_by(draft.tree),
            None => draft.tree,
        };
        layers.push(draft.source.clone());
        let contract = ContractReader { mistakes: &mut self.mistakes }.contract(&tree, layers);

        if !draft.source.built_in && base.is_none_or(|base| base.name != contract.name) {
            let earlier = self.defined.iter().find(|(name, _)| *name == contract.name);
            if let Some(((name, label), node)) = earlier.zip(tree.get("name")) {
                let help = format!("rename one, or write extends = \"{name}\" to add to it");
                self.mistakes.push(Diagnostic::new(&node.at, format!("{label} also defines `{name}`"), help));
            }
            self.defined.push((contract.name.clone(), draft.source.label.clone()));
        }
        self.contracts.insert(contract, draft.path);
    }
}

/// The tree of a chain of files, each extending the one before.
pub fn merged(layers: &[Arc<ContractFile>]) -> Option<TomlNode> {
    // Their mistakes were reported when each was built.
    layers.iter().map(|source| TomlNode::parse(source, &mut Vec::new())).reduce(TomlNode::extended_by)
}

/// The same for every spelling of a file's path.
pub fn identity(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.into())
}

/// Leaves out hidden files, which are editors' locks and a Kubernetes volume's bookkeeping, and empty ones,
/// which a shell has made for a command that is yet to write them.
fn is_contract(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    name.ends_with(".toml") && !name.starts_with('.') && !path.metadata().is_ok_and(|file| file.len() == 0)
}

fn read_text(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    let read =
        fs::File::open(path).and_then(|file| file.take(limits::FILE_BYTES + 1).read_to_end(&mut bytes));
    if read.map_err(|error| error.to_string())? as u64 > limits::FILE_BYTES {
        return Err(format!("it is over {}; is it a log?", bytesize::ByteSize(limits::FILE_BYTES)));
    }
    decode_text_file(&bytes)
}
