//! Reads one value's schema, through `$ref`, `allOf`, `oneOf`, `anyOf` and `discriminator`.

use std::rc::Rc;

use anyhow::{Result, bail, ensure};
use serde_json::Value as Json;

use super::files::{SpecFiles, SpecNode};
use super::keywords;
use super::responses::SpecKind;
use super::schema::{Schema, StringSchema, Subschema};
use crate::authoring::limits;

pub struct SchemaReader {
    files: SpecFiles,
    kind: SpecKind,
    /// The schemas that are being read, outermost first. Meeting one of them again is a cycle.
    enclosing: Vec<SpecNode>,
    depth: usize,
    /// A count of the work done. A few lines of nested `allOf` can stand for billions of schemas.
    steps: usize,
}

/// Why a schema is being read.
#[derive(Clone, Copy, PartialEq, Eq)]
enum SchemaUse {
    /// It describes the value, which may also be of a schema that inherits from it.
    Value,
    /// Another schema inherits from it with `allOf`, or lists it as an alternative.
    Part,
}

impl SchemaReader {
    pub fn new(files: SpecFiles, kind: SpecKind) -> Self {
        Self { files, kind, enclosing: Vec::new(), depth: 0, steps: 0 }
    }

    pub fn read(&mut self, subschema: &Subschema) -> Result<Schema> {
        self.nested(|reader| match subschema {
            Subschema::Anything => Ok(Schema::anything()),
            Subschema::Read(schema) => Ok(Schema::clone(schema)),
            Subschema::Node(node) => reader.read_node(node, SchemaUse::Value),
            Subschema::Both(pair) => Ok(both(reader.read(&pair[0])?, reader.read(&pair[1])?)),
            Subschema::Either(pair) => Ok(reader.read(&pair[0])?.or(reader.read(&pair[1])?)),
        })
    }

    /// Runs one step of reading, within the limits on depth and work.
    fn nested(&mut self, step: impl FnOnce(&mut Self) -> Result<Schema>) -> Result<Schema> {
        ensure!(
            self.depth < limits::SCHEMA_DEPTH && self.steps < limits::SCHEMA_STEPS,
            "its error schemas refer to each other more than {} levels deep, or take more than {} steps to \
             read; name a simpler one with --schema",
            limits::SCHEMA_DEPTH,
            limits::SCHEMA_STEPS
        );
        self.depth += 1;
        let schema = step(self)?;
        self.depth -= 1;
        self.steps += 1 + schema.objects.iter().map(|object| object.properties.len()).sum::<usize>();
        Ok(schema)
    }

    fn read_node(&mut self, node: &SpecNode, usage: SchemaUse) -> Result<Schema> {
        match node.json() {
            Json::Object(_) => {}
            Json::Bool(false) => return Ok(Schema::default()),
            Json::Bool(true) | Json::Null => return Ok(Schema::anything()),
            _ => bail!("the schema at {node} is not an object; correct it"),
        }
        // The outer reading of this schema already applies all that it says.
        if self.enclosing.contains(node) {
            return Ok(Schema::anything());
        }
        self.enclosing.push(node.clone());
        let mut schema = self.nested(|reader| reader.read_keywords(node, usage))?;
        self.enclosing.pop();
        schema.null |= node.json()["nullable"] == true || node.json()["x-nullable"] == true;
        Ok(schema)
    }

    fn read_keywords(&mut self, node: &SpecNode, usage: SchemaUse) -> Result<Schema> {
        let json = node.json();
        let mut schema = Schema::anything();
        if let Some(reference) = json["$ref"].as_str() {
            schema = match self.files.resolve(node, reference)? {
                Some(target) => self.read_named(&target, usage)?,
                None => Schema::in_place_of(format!("$ref {reference} (errd fetches no URL)")),
            };
            if !self.kind.reads_ref_siblings() {
                return Ok(schema);
            }
        }
        for (_, part) in node.child("allOf").children() {
            schema = both(schema, self.read_node(&part, SchemaUse::Part)?);
        }
        schema = both(schema, keywords::read(node));
        for keyword in ["oneOf", "anyOf"] {
            if json[keyword].as_array().is_some_and(|branches| !branches.is_empty()) {
                schema = both(schema, self.read_alternatives(node, keyword)?);
            }
        }
        let has_alternatives = json.get("oneOf").or(json.get("anyOf")).is_some();
        if usage == SchemaUse::Value && !has_alternatives && discriminator(node).is_some() {
            schema = self.with_heirs(node, schema)?;
        }
        Ok(schema)
    }

    /// Reads the target of a reference, and names its objects after it. Alternatives keep their own names.
    pub fn read_named_value(&mut self, node: &SpecNode, name: &str) -> Result<Schema> {
        Ok(named(self.read_node(node, SchemaUse::Value)?, name))
    }

    fn read_named(&mut self, target: &SpecNode, usage: SchemaUse) -> Result<Schema> {
        Ok(named(self.read_node(target, usage)?, &target.name()))
    }

    /// Reads `oneOf` or `anyOf`. A value that fits several alternatives passes both.
    fn read_alternatives(&mut self, node: &SpecNode, keyword: &str) -> Result<Schema> {
        let mut schema = Schema::default();
        for (_, branch) in node.child(keyword).children() {
            let target = self.target_of(&branch)?;
            // A parent lists its children, and each inherits from it. A child that is being read is the choice.
            if target.as_ref().is_some_and(|target| self.enclosing.contains(target)) {
                return Ok(Schema::anything());
            }
            let mut alternative = self.read_node(&branch, SchemaUse::Part)?;
            if let Some(target) = &target {
                self.tag(&mut alternative, node, target)?;
            }
            schema = schema.or(alternative);
        }
        Ok(schema)
    }

    /// Adds the schemas that inherit from a parent whose discriminator tells them apart, as alternatives to it.
    fn with_heirs(&mut self, parent: &SpecNode, own: Schema) -> Result<Schema> {
        let mut schema = named(own.clone(), &parent.name());
        let mut heirs = Vec::new();
        for (_, candidate) in parent.named_schemas() {
            self.steps += 1;
            for (_, part) in candidate.child("allOf").children() {
                // A broken reference in a schema that no error has must not stop the import.
                if self.target_of(&part).ok().flatten().as_ref() == Some(parent) {
                    heirs.push(candidate.clone());
                }
            }
        }
        if !heirs.is_empty() {
            self.tag(&mut schema, parent, parent)?;
        }
        for heir in heirs {
            let mut alternative = both(own.clone(), self.read_named(&heir, SchemaUse::Part)?);
            self.tag(&mut alternative, parent, &heir)?;
            schema = schema.or(alternative);
        }
        Ok(schema)
    }

    fn target_of(&mut self, node: &SpecNode) -> Result<Option<SpecNode>> {
        match node.json()["$ref"].as_str() {
            Some(reference) => self.files.resolve(node, reference),
            None => Ok(None),
        }
    }

    /// Notes in `alternative`, which was read from `target`, the values with which the discriminator of `owner`
    /// selects it: the keys of `mapping` that lead to it, or else its name.
    fn tag(&mut self, alternative: &mut Schema, owner: &SpecNode, target: &SpecNode) -> Result<()> {
        let Some(property) = discriminator(owner) else { return Ok(()) };
        let mut tags = Vec::new();
        for (tag, entry) in owner.child("discriminator").child("mapping").children() {
            let Some(reference) = entry.json().as_str() else { continue };
            let leads_to_target = reference == target.name()
                || self.files.resolve(owner, reference).ok().flatten().as_ref() == Some(target);
            if leads_to_target {
                tags.push(tag);
            }
        }
        if tags.is_empty() {
            tags.push(
                target.json()["x-discriminator-value"].as_str().map_or_else(|| target.name(), Into::into),
            );
        }
        let string = Some(StringSchema { tags, ..StringSchema::default() });
        let tagged = Subschema::Read(Rc::new(Schema { string, ..Schema::anything() }));
        for object in &mut alternative.objects {
            let member = object.properties.entry(property.into()).or_default();
            // An alternative may have a discriminator of its own on the same member, which is the finer one.
            *member = tagged.clone().and(std::mem::take(member));
        }
        Ok(())
    }
}

/// The member that tells a schema's alternatives apart. Swagger 2.0 gives just its name.
fn discriminator(node: &SpecNode) -> Option<&str> {
    let discriminator = &node.json()["discriminator"];
    discriminator["propertyName"].as_str().or(discriminator.as_str())
}

/// Names a schema's only object, or those of its alternatives that have no name.
fn named(mut schema: Schema, name: &str) -> Schema {
    let is_single = schema.objects.len() == 1;
    for object in schema.objects.iter_mut().filter(|object| is_single || object.name.is_none()) {
        object.name = Some(name.into());
    }
    schema
}

/// Like [`Schema::and`], which pairs every object of one schema with every object of the other, but within the
/// limit on alternatives.
fn both(mut first: Schema, mut second: Schema) -> Schema {
    if first.objects.len() * second.objects.len() > limits::IMPORTED_SHAPES {
        let larger = if first.objects.len() > second.objects.len() { &mut first } else { &mut second };
        larger.join_objects();
    }
    first.and(second)
}
