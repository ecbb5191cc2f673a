//! Makes a contract from an OpenAPI document or a JSON Schema.
//!
//! The contract must never be stricter than the document. What it cannot express is left out, and listed.
//!
//! | Module | Step |
//! | --- | --- |
//! | `files` | Reads YAML or JSON, and resolves `$ref` |
//! | `responses` | Finds the error schemas, and the statuses of each |
//! | `reader`, `keywords`, `pattern` | Read a schema into the terms of `schema` |
//! | `form` | Lists the fields of each kind of object that an error schema allows |
//! | `shapes` | Finds each form's roles and codes, and merges forms into shapes |
//! | `draft`, `example` | Write the file |

mod draft;
mod example;
mod files;
mod form;
mod keywords;
mod pattern;
mod reader;
mod responses;
mod schema;
mod shapes;
mod yaml_value;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::io::Read;
use std::path::Path;

use anyhow::{Result, anyhow, bail, ensure};
use files::{SpecFiles, SpecNode};
use form::Unchecked;
use reader::SchemaReader;
use responses::{ErrorSchema, SpecKind};
use shapes::ImportedShape;

use super::{limits, write};
use crate::contract::{self, Contracts};
use crate::model::Verdict;
use crate::model::text::{counted, printable, shell_word, shorten};

/// An OpenAPI document or a JSON Schema that has been parsed.
pub struct ApiDocument {
    files: SpecFiles,
    root: SpecNode,
    path: String,
}

pub struct Imported {
    pub text: String,
    /// What the contract has, in a sentence.
    pub summary: String,
    /// What the document says and the contract does not check. The text lists these too.
    pub unchecked: Vec<String>,
    /// Other things that the user should know.
    pub notes: Vec<String>,
}

impl ApiDocument {
    /// Reads the document from `input`. References to other files are relative to `path`.
    pub fn read(path: &Path, input: impl Read) -> Result<Self> {
        let mut files = SpecFiles::default();
        let root = files.read(path, input)?;
        Ok(Self { files, root, path: path.to_string_lossy().into_owned() })
    }

    /// Whether it plainly says that it is OpenAPI or JSON Schema. A log with one object parses too.
    pub fn is_unmistakable(&self) -> bool {
        let root = self.root.json();
        root.get("openapi").or(root.get("swagger")).is_some()
            || root["$schema"].as_str().is_some_and(|dialect| dialect.contains("json-schema.org"))
            || (root["type"] == "object" && root["properties"].is_object())
    }

    /// The API's or the schema's title.
    pub fn title(&self) -> Option<&str> {
        let root = self.root.json();
        root["info"]["title"].as_str().or(root["title"].as_str())
    }

    /// Makes the contract `name` from the error responses, or from the `chosen` schemas if there are any.
    pub fn import(self, name: &str, chosen: &[String], others: &Contracts) -> Result<Imported> {
        let path = printable(&self.path).into_owned();
        self.try_import(name, chosen, others).map_err(|error| anyhow!("cannot import {path}: {error:#}"))
    }

    fn try_import(mut self, name: &str, chosen: &[String], others: &Contracts) -> Result<Imported> {
        let kind = SpecKind::of(self.root.json())?;
        let mut left_out = BTreeSet::new();
        let errors = self.error_schemas(kind, chosen, &mut left_out)?;
        let mut reader = SchemaReader::new(std::mem::take(&mut self.files), kind);
        let mut unchecked = Unchecked::new();
        let mut forms = Vec::new();
        for error in &errors {
            let own = form::forms_of(error, &mut reader, &mut unchecked)?;
            if own.is_empty() {
                left_out.extend(
                    error.statuses.iter().map(|status| format!("a response for {status}: not an object")),
                );
            }
            forms.extend(own);
            ensure!(forms.len() <= limits::IMPORTED_FORMS, too_many_shapes());
        }
        // Such a form allows only `{}`, which no contract matches. As a shape it would allow every error.
        forms.retain(|form| !(form.is_closed && form.fields.is_empty()));
        if forms.iter().all(|form| form.fields.is_empty()) {
            left_out.extend(describe(&unchecked));
            bail!(self.no_error_schema(kind, &left_out));
        }
        let shapes = shapes::of_forms(forms);
        ensure!(shapes.len() <= limits::IMPORTED_SHAPES, too_many_shapes());
        if shapes.iter().any(|shape| shape.form.is_closed) && !shapes.iter().all(|shape| shape.form.is_closed)
        {
            unchecked.insert(("".into(), "additionalProperties".into()));
        }
        let unchecked = describe(&unchecked).into_iter().chain(left_out);
        self.write(name, &shapes, unchecked.map(|line| printable(&line).into_owned()).collect(), others)
    }

    fn error_schemas(
        &mut self,
        kind: SpecKind,
        chosen: &[String],
        left_out: &mut BTreeSet<String>,
    ) -> Result<Vec<ErrorSchema>> {
        if !chosen.is_empty() {
            return chosen.iter().map(|name| responses::named(&mut self.files, &self.root, name)).collect();
        }
        match kind {
            SpecKind::Schema | SpecKind::OlderSchema => {
                Ok(vec![ErrorSchema::for_any_status(self.root.clone(), None)])
            }
            SpecKind::OpenApi | SpecKind::OlderOpenApi => {
                responses::of_operations(&mut self.files, &self.root, left_out)
            }
        }
    }

    fn no_error_schema(&self, kind: SpecKind, left_out: &BTreeSet<String>) -> String {
        let mut message = match kind {
            SpecKind::Schema | SpecKind::OlderSchema => {
                "it has no error schema: it does not describe an object's members"
            }
            _ => {
                "it has no error schema: no 4xx, 5xx or `default` response describes a JSON object's members"
            }
        }
        .to_owned();
        if let Some(first) = left_out.first() {
            let _ = write!(message, " (left out: {})", printable(first));
        }
        let _ = match responses::likely_errors(&self.root).first() {
            Some(name) => {
                let path = shell_word(&self.path);
                let name = shell_word(name);
                write!(
                    message,
                    "; to import a schema that it defines, run `errd contract import {path} --schema {name}`"
                )
            }
            None => write!(message, "; name a schema with --schema, or learn a contract from a log"),
        };
        message
    }

    fn write(
        &self,
        name: &str,
        shapes: &[ImportedShape],
        unchecked: Vec<String>,
        others: &Contracts,
    ) -> Result<Imported> {
        let mut text = String::from(
            "# Imported from an API document. To change it, change the document or add an overlay.\n",
        );
        if !unchecked.is_empty() {
            text.push_str("#\n# The document says more than this contract checks:\n");
        }
        for line in &unchecked {
            let _ = writeln!(text, "#   {line}");
        }
        let _ = writeln!(text, "name = {}", write::string(name));
        if let Some(title) = self.title() {
            let title = printable(&shorten(title.trim(), 100)).into_owned();
            let _ = writeln!(text, "description = {}", write::string(&title));
        }
        text.push_str(&draft::text(shapes, others));
        ensure!(text.len() as u64 <= contract::limits::FILE_BYTES / 2, too_many_shapes());
        text.push_str(&examples(name, &text, shapes, others)?);

        let subtypes = shapes::subtypes(shapes).len() as u64;
        let summary =
            format!("{name}: {}, {}", counted(shapes.len() as u64, "shape"), counted(subtypes, "subtype"));
        Ok(Imported { text, summary, unchecked, notes: loose_shape_note(shapes).into_iter().collect() })
    }
}

fn too_many_shapes() -> String {
    format!(
        "its errors take more than {} shapes, or more text than a contract may have; name the main schemas \
         with --schema",
        limits::IMPORTED_SHAPES
    )
}

/// One line for each field, such as `error.retry_after: multipleOf; format `duration``.
fn describe(unchecked: &Unchecked) -> Vec<String> {
    let mut by_path = BTreeMap::<&str, Vec<&str>>::new();
    for (path, keyword) in unchecked {
        by_path.entry(if path.is_empty() { "(top level)" } else { path }).or_default().push(keyword);
    }
    by_path.into_iter().map(|(path, keywords)| format!("{path}: {}", keywords.join("; "))).collect()
}

/// Warns that a shape which requires nothing lets through most errors that break the other shapes.
fn loose_shape_note(shapes: &[ImportedShape]) -> Option<String> {
    let loose = shapes.iter().find(|shape| shape.form.fields.iter().all(|field| !field.spec.required))?;
    (shapes.len() > 1).then(|| {
        format!(
            "the shape `{}` requires no field, so an error that breaks another shape may pass as that one, \
             unless its response's status rules that out",
            loose.name
        )
    })
}

/// An example for each of the first shapes, if one can be made up that the contract in `text` accepts.
fn examples(name: &str, text: &str, shapes: &[ImportedShape], others: &Contracts) -> Result<String> {
    let contracts = others.with_text("the imported contract", text.into())?;
    let checker = super::bound_to(contracts, name)?;
    let mut examples = String::new();
    for shape in shapes.iter().take(limits::IMPORTED_EXAMPLES) {
        let input = example::of(shape).to_string();
        if let [record] = &super::records_in(&input, &checker, None)[..]
            && record.verdict == Verdict::Valid
            && record.shape.as_deref() == Some(&shape.name)
        {
            let comment = if examples.is_empty() { "# Linting the contract runs these.\n" } else { "" };
            let _ = writeln!(examples, "\n{comment}[[examples]]\ninput = {}", write::string(&input));
        }
    }
    Ok(examples)
}
