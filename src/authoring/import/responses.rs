//! Finds the error schemas in a document.

use std::collections::BTreeSet;

use anyhow::{Result, bail};
use indexmap::IndexMap;
use serde_json::Value as Json;

use super::files::{SpecFiles, SpecNode};
use crate::contract::StatusPattern;
use crate::model::text::{closest, printable};

const METHODS: [&str; 9] = ["get", "put", "post", "delete", "options", "head", "patch", "trace", "query"];
/// A file without OpenAPI's version is taken for JSON Schema if it has one of these keys.
const SCHEMA_KEYS: [&str; 9] =
    ["$schema", "$ref", "$defs", "definitions", "properties", "required", "allOf", "oneOf", "anyOf"];

/// The statuses of some responses, each as `404`, `4xx` or [`ANY_STATUS`].
pub type Statuses = BTreeSet<String>;
pub const ANY_STATUS: &str = "default";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SpecKind {
    /// Swagger 2.0 or OpenAPI 3.0.
    OlderOpenApi,
    /// OpenAPI 3.1 or later, whose schemas are JSON Schema 2020-12.
    OpenApi,
    /// JSON Schema up to draft 7.
    OlderSchema,
    Schema,
}

impl SpecKind {
    pub fn of(root: &Json) -> Result<Self> {
        if let Some(version) = root.get("openapi").or(root.get("swagger")) {
            // Unquoted in YAML, `2.0` is a number.
            let version = version.as_str().map_or_else(|| version.to_string(), Into::into);
            return match version.split('.').collect::<Vec<_>>()[..] {
                ["2", ..] | ["3"] | ["3", "0", ..] => Ok(Self::OlderOpenApi),
                ["3", ..] => Ok(Self::OpenApi),
                _ => bail!(
                    "it has the version {}; convert it to OpenAPI 3 or Swagger 2.0",
                    printable(&version)
                ),
            };
        }
        if root["$schema"].as_str().is_some_and(|dialect| dialect.contains("/draft-0")) {
            return Ok(Self::OlderSchema);
        }
        if root["type"] == "object" || SCHEMA_KEYS.iter().any(|key| root.get(key).is_some()) {
            return Ok(Self::Schema);
        }
        bail!(
            "it is neither OpenAPI nor JSON Schema, for it has no `openapi`, `swagger`, `$schema` or \
             `properties`; for a log, use `learn` in place of `import`"
        )
    }

    /// Whether the keywords beside a `$ref` count. In the older formats they are ignored.
    pub fn reads_ref_siblings(self) -> bool {
        matches!(self, Self::OpenApi | Self::Schema)
    }
}

/// An error schema, and the statuses of the responses that have it.
pub struct ErrorSchema {
    pub node: SpecNode,
    /// The name for a schema that has none of its own.
    pub name: Option<String>,
    pub statuses: Statuses,
}

impl ErrorSchema {
    pub fn for_any_status(node: SpecNode, name: Option<String>) -> Self {
        Self { node, name, statuses: [ANY_STATUS.into()].into() }
    }
}

/// The schema that `--schema` names, by its name or by a reference such as `#/components/schemas/Error`.
pub fn named(files: &mut SpecFiles, root: &SpecNode, name: &str) -> Result<ErrorSchema> {
    if name.contains('#')
        && let Some(node) = files.resolve(root, name)?
    {
        return Ok(ErrorSchema::for_any_status(node.clone(), Some(node.name())));
    }
    let schemas = root.named_schemas();
    if let Some((_, node)) = schemas.iter().find(|(own, _)| own == name) {
        return Ok(ErrorSchema::for_any_status(node.clone(), Some(name.into())));
    }
    let help = match closest(name, schemas.iter().map(|(own, _)| own.as_str())) {
        Some(near) => format!("did you mean `{}`?", printable(near)),
        None => "give a key of `components.schemas`, `definitions` or `$defs`".into(),
    };
    bail!("it has no schema named `{}`; {help}", printable(name))
}

/// The names of the schemas that may be errors although no response has them, such as Kubernetes's `Status`.
pub fn likely_errors(root: &SpecNode) -> Vec<String> {
    let is_likely = |name: &String| {
        let name = name.rsplit('.').next().unwrap_or_default().to_ascii_lowercase();
        let endings = ["error", "errors", "errorresponse", "problem", "problemdetails", "fault"];
        name == "status" || endings.iter().any(|ending| name.ends_with(ending))
    };
    let names = root.named_schemas().into_iter().map(|(name, _)| name);
    let mut names: Vec<_> = names.filter(is_likely).collect();
    names.sort_by_key(|name| name.rsplit('.').next().map(str::len));
    names
}

/// The schemas of every operation's 4xx, 5xx and `default` responses. What is passed over goes to `notes`.
///
/// Webhooks and callbacks are left out, because their responses come from the API's users.
pub fn of_operations(
    files: &mut SpecFiles,
    root: &SpecNode,
    notes: &mut BTreeSet<String>,
) -> Result<Vec<ErrorSchema>> {
    let mut finder = ResponseFinder { files, notes, schemas: IndexMap::new() };
    for (_, path_item) in finder.children(root.child("paths"))? {
        for (method, operation) in finder.children(path_item)? {
            if METHODS.contains(&method.as_str())
                && let Some(operation) = finder.follow(operation)?
            {
                finder.add_operation(&operation)?;
            }
        }
    }
    Ok(finder.schemas.into_values().collect())
}

struct ResponseFinder<'a> {
    files: &'a mut SpecFiles,
    notes: &'a mut BTreeSet<String>,
    /// By file and text, since many operations have the same `$ref`.
    schemas: IndexMap<String, ErrorSchema>,
}

impl ResponseFinder<'_> {
    fn follow(&mut self, node: SpecNode) -> Result<Option<SpecNode>> {
        let target = self.files.follow(node.clone())?;
        if target.is_none() {
            let url = node.json()["$ref"].as_str().unwrap_or_default();
            self.notes.insert(format!("the responses at {url}: errd fetches no URL"));
        }
        Ok(target)
    }

    fn children(&mut self, node: SpecNode) -> Result<Vec<(String, SpecNode)>> {
        Ok(self.follow(node)?.map(|node| node.children()).unwrap_or_default())
    }

    fn add_operation(&mut self, operation: &SpecNode) -> Result<()> {
        let responses = self.children(operation.child("responses"))?;
        let has_success = responses.iter().any(|(status, _)| status.starts_with(['2', '3']));
        for (status, response) in responses {
            let status = status.to_ascii_lowercase();
            let is_error = status.starts_with(['4', '5']) && StatusPattern::parse(&status).is_some();
            if !is_error && status != ANY_STATUS {
                continue;
            }
            let Some(response) = self.follow(response)? else { continue };
            // Some generators write an operation's only answer as `default: {description: successful operation}`.
            let description = response.json()["description"].as_str().unwrap_or_default().to_lowercase();
            if !is_error && !has_success && description.starts_with("success") {
                continue;
            }
            self.add_response(&status, &response);
        }
        Ok(())
    }

    fn add_response(&mut self, status: &str, response: &SpecNode) {
        // Swagger 2.0 has one schema for all media types.
        let mut nodes = vec![response.child("schema")];
        let (json, other): (Vec<_>, Vec<_>) =
            (response.child("content").children().into_iter()).partition(|(media_type, _)| {
                media_type.to_lowercase().contains("json") || media_type.ends_with("/*")
            });
        if json.is_empty() {
            self.notes
                .extend(other.iter().map(|(media_type, _)| format!("responses in {media_type}: not JSON")));
        }
        nodes.extend(json.iter().map(|(_, content)| content.child("schema")));
        for node in nodes.into_iter().filter(|node| !node.json().is_null()) {
            let key = format!("{} {}", node.root(), node.json());
            let schema = self.schemas.entry(key).or_insert(ErrorSchema {
                node,
                name: None,
                statuses: Statuses::new(),
            });
            schema.statuses.insert(status.into());
        }
    }
}
