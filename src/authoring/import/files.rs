//! Reads a document and the local files that it refers to, and resolves `$ref`.

use std::collections::HashMap;
use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytesize::ByteSize;
use percent_encoding::percent_decode_str;
use serde_json::Value as Json;

use super::yaml_value::YamlValue;
use crate::authoring::limits;
use crate::model::text::printable;
use crate::text::decode_text_file;

struct SpecFile {
    path: PathBuf,
    json: Json,
}

/// A value in one of the files, which knows where it is.
#[derive(Clone)]
pub struct SpecNode {
    file: Rc<SpecFile>,
    /// A JSON Pointer, such as `/components/schemas/Error`.
    pointer: String,
}

impl SpecNode {
    /// The value, or null if the file has nothing here.
    pub fn json(&self) -> &Json {
        self.file.json.pointer(&self.pointer).unwrap_or(&Json::Null)
    }

    pub fn child(&self, key: &str) -> Self {
        let key = key.replace('~', "~0").replace('/', "~1");
        Self { file: self.file.clone(), pointer: format!("{}/{key}", self.pointer) }
    }

    /// An object's members or an array's items, each with its key or index.
    pub fn children(&self) -> Vec<(String, Self)> {
        let keys: Vec<String> = match self.json() {
            Json::Object(members) => members.keys().cloned().collect(),
            Json::Array(items) => (0..items.len()).map(|index| index.to_string()).collect(),
            _ => Vec::new(),
        };
        keys.into_iter().map(|key| (key.clone(), self.child(&key))).collect()
    }

    /// The node's key, or its file's name if it is the whole file.
    pub fn name(&self) -> String {
        match self.pointer.rsplit_once('/') {
            Some((_, key)) => key.replace("~1", "/").replace("~0", "~"),
            None => {
                let file = self.file.path.file_name().unwrap_or_default().to_string_lossy();
                file.split('.').next().unwrap_or_default().into()
            }
        }
    }

    /// The whole file that this node is in.
    pub fn root(&self) -> Self {
        Self { file: self.file.clone(), pointer: String::new() }
    }

    /// The schemas that this node's file defines by name.
    pub fn named_schemas(&self) -> Vec<(String, Self)> {
        let root = self.root();
        let tables =
            [root.child("components").child("schemas"), root.child("definitions"), root.child("$defs")];
        tables.iter().flat_map(Self::children).collect()
    }
}

impl PartialEq for SpecNode {
    fn eq(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.file, &other.file) && self.pointer == other.pointer
    }
}

impl fmt::Display for SpecNode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(&format!("{}#{}", self.file.path.display(), self.pointer)))
    }
}

/// The files that have been read. Each is read once, when it is first referred to.
#[derive(Default)]
pub struct SpecFiles {
    by_canonical_path: HashMap<PathBuf, Rc<SpecFile>>,
    bytes: u64,
}

impl SpecFiles {
    /// Reads the file at `path` from `input`, and returns its root.
    pub fn read(&mut self, path: &Path, input: impl Read) -> Result<SpecNode> {
        let shown = printable(&path.to_string_lossy()).into_owned();
        let mut bytes = Vec::new();
        let room = limits::SPEC_BYTES - self.bytes;
        input
            .take(room + 1)
            .read_to_end(&mut bytes)
            .map_err(|error| anyhow!("cannot read {shown}: {error}"))?;
        ensure!(
            bytes.len() as u64 <= room,
            "{shown} takes the document past {}, the most that errd imports; \
             move its error schemas to a file of their own, and import that",
            ByteSize(limits::SPEC_BYTES)
        );
        self.bytes += bytes.len() as u64;
        let json = decode_text_file(&bytes).and_then(|text| parse(&text));
        let json = json.map_err(|problem| anyhow!("cannot import {shown}: {}", printable(&problem)))?;
        let file = Rc::new(SpecFile { path: path.into(), json });
        self.by_canonical_path.insert(path.canonicalize().unwrap_or_else(|_| path.into()), file.clone());
        Ok(SpecNode { file, pointer: String::new() })
    }

    /// The node that a reference in `from` names. `None` if that is behind a URL, which is never fetched.
    pub fn resolve(&mut self, from: &SpecNode, reference: &str) -> Result<Option<SpecNode>> {
        let broken = || format!("cannot follow the reference `{}` at {from}", printable(reference));
        let (address, fragment) = reference.split_once('#').unwrap_or((reference, ""));
        let base = if address.is_empty() {
            from.root()
        } else if let Some(bundled) = bundled_schema(from, address) {
            bundled
        } else if is_url(address) {
            return Ok(None);
        } else {
            let relative = percent_decode_str(address).decode_utf8_lossy();
            let directory = from.file.path.parent().unwrap_or(Path::new(""));
            self.open(&directory.join(&*relative)).with_context(broken)?
        };
        let fragment = percent_decode_str(fragment).decode_utf8_lossy();
        let target = if fragment.is_empty() || fragment.starts_with('/') {
            Some(SpecNode { pointer: format!("{}{fragment}", base.pointer), file: base.file })
        } else {
            let has_anchor =
                |json: &Json| json["$anchor"] == *fragment || json["$id"] == format!("#{fragment}");
            definitions(&base).find(|node| has_anchor(node.json()))
        };
        match target {
            Some(target) if !target.json().is_null() => Ok(Some(target)),
            _ => bail!("{}: nothing is there; correct the reference", broken()),
        }
    }

    /// Follows `$ref` from a path item, an operation or a response to the node that has its content.
    pub fn follow(&mut self, start: SpecNode) -> Result<Option<SpecNode>> {
        let mut node = start.clone();
        for _ in 0..limits::SPEC_DEPTH {
            let Some(reference) = node.json()["$ref"].as_str() else { return Ok(Some(node)) };
            let Some(target) = self.resolve(&node, reference)? else { return Ok(None) };
            node = target;
        }
        bail!("the references at {start} lead only to each other; correct one of them")
    }

    fn open(&mut self, path: &Path) -> Result<SpecNode> {
        let cannot_read = |error| anyhow!("cannot read {}: {error}", printable(&path.to_string_lossy()));
        let canonical = path.canonicalize().map_err(cannot_read)?;
        if let Some(file) = self.by_canonical_path.get(&canonical) {
            return Ok(SpecNode { file: file.clone(), pointer: String::new() });
        }
        // Opening a named pipe or a device could wait for ever.
        ensure!(canonical.is_file(), "it is not a regular file");
        self.read(path, File::open(path).map_err(cannot_read)?)
    }
}

/// Whether an address starts with a scheme or a host, as `https://a.test/b`, `urn:a:b` and `//a.test/b` do.
fn is_url(address: &str) -> bool {
    address.starts_with("//") || address.split('/').next().is_some_and(|first| first.contains(':'))
}

/// The root of a node's file, and the schemas that the file defines by name.
fn definitions(node: &SpecNode) -> impl Iterator<Item = SpecNode> + use<> {
    std::iter::once(node.root()).chain(node.named_schemas().into_iter().map(|(_, schema)| schema))
}

/// The schema in the same file whose `$id` is this address. A bundle refers to its parts in that way.
fn bundled_schema(from: &SpecNode, address: &str) -> Option<SpecNode> {
    definitions(from)
        .find(|node| node.json()["$id"].as_str().map(|id| id.trim_end_matches('#')) == Some(address))
}

fn parse(text: &str) -> Result<Json, String> {
    if !text.trim_start().starts_with('{') {
        return parse_yaml(text);
    }
    // YAML may begin with a brace too, but such a file is nearly always meant to be JSON.
    serde_json::from_str(text).or_else(|error| match parse_yaml(text) {
        Ok(json) => Ok(json),
        Err(_) if error.to_string().starts_with("recursion limit") => Err(too_large()),
        Err(_) if error.to_string().starts_with("trailing characters") => {
            Err(format!("it is not one JSON document ({error}); for a log, use `learn` in place of `import`"))
        }
        Err(_) => Err(format!("it is not valid JSON: {error}")),
    })
}

fn parse_yaml(text: &str) -> Result<Json, String> {
    let mut budget = serde_saphyr::Budget::default();
    budget.max_depth = limits::SPEC_DEPTH;
    budget.max_nodes = limits::YAML_NODES;
    // A node gives at most two events: the start and the end of a collection.
    budget.max_events = 2 * limits::YAML_NODES;
    // Generated documents use one anchor thousands of times. What the aliases expand to is limited below.
    budget.enforce_alias_anchor_ratio = false;
    budget.max_merge_keys = budget.max_aliases;

    let mut options = serde_saphyr::Options::default();
    options.budget = Some(budget);
    options.alias_limits.max_total_replayed_events = limits::YAML_ALIASED_NODES;
    options.with_snippet = false;
    // OpenAPI is YAML 1.2, in which `NO`, `on` and `1_000` are strings.
    options.strict_booleans = true;
    options.allow_numeric_underscores = false;
    options.non_finite_float_policy = serde_saphyr::NonFiniteFloatPolicy::AsString;
    serde_saphyr::from_str_with_options(text, options).map(|YamlValue(json)| json).map_err(|error| {
        let is_past_limit = error.budget_breach().is_some() || error.to_string().contains("limit exceeded");
        if is_past_limit { too_large() } else { format!("it is not valid YAML: {error}") }
    })
}

fn too_large() -> String {
    format!(
        "it is nested more than {} levels deep, or has more than {} YAML nodes, or its aliases stand for more \
         than {}; move its error schemas to a file of their own, and import that",
        limits::SPEC_DEPTH,
        limits::YAML_NODES,
        limits::YAML_ALIASED_NODES
    )
}
