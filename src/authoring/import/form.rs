//! Turns an error schema into forms. A form is one kind of error object, as a flat list of a contract's fields.

use std::collections::{BTreeSet, VecDeque};
use std::rc::Rc;

use anyhow::Result;
use serde_json::Value as Json;

use super::reader::SchemaReader;
use super::responses::{ErrorSchema, Statuses};
use super::schema::{NumberBound, NumberSchema, ObjectSchema, Schema, StringSchema, Subschema};
use crate::authoring::limits;
use crate::contract::{Literal, Path, Pattern, Spec, Types};
use crate::model::Name;

#[derive(Clone)]
pub struct Form {
    pub name: Option<String>,
    /// Each parent comes just before its members.
    pub fields: Vec<FormField>,
    /// Whether it forbids other top-level fields.
    pub is_closed: bool,
    pub statuses: Statuses,
}

#[derive(Clone, Default)]
pub struct FormField {
    pub path: Name,
    /// Empty for the items of an array.
    pub key: Name,
    pub parent: Name,
    pub spec: Spec,
    /// Whether every error of the form has it.
    pub is_always_present: bool,
    /// The values with which a discriminator selects this form.
    pub tags: Vec<String>,
    pub example: Option<Json>,
    /// The field's index in each of the objects around it, from the top down.
    pub position: Vec<usize>,
}

/// What the document says and the contract does not: each field's path, with a keyword.
pub type Unchecked = BTreeSet<(Name, String)>;

/// The forms that an error schema allows. There are none if it allows no object.
pub fn forms_of(
    error: &ErrorSchema,
    reader: &mut SchemaReader,
    unchecked: &mut Unchecked,
) -> Result<Vec<Form>> {
    let mut schema = match &error.name {
        Some(name) => reader.read_named_value(&error.node, name)?,
        None => reader.read(&Subschema::Node(error.node.clone()))?,
    };
    // errd takes each object in a top-level array for an error of its own.
    if let Some(items) = schema.array.take().filter(|items| !matches!(items, Subschema::Anything)) {
        schema = schema.or(reader.read(&items)?);
    }
    unchecked.extend(schema.unchecked.iter().map(|keyword| (Name::default(), keyword.clone())));
    let mut forms = Vec::new();
    for object in schema.objects {
        for object in split_on_nested_alternatives(object, reader)? {
            let fields = FieldLister { reader, unchecked, fields: Vec::new(), waiting: VecDeque::new() }
                .list(&object)?;
            forms.push(Form {
                name: object.name,
                fields,
                is_closed: object.is_closed,
                statuses: error.statuses.clone(),
            });
        }
    }
    Ok(forms)
}

/// Makes one object for each alternative of the first member that has several, so that `{error: oneOf [A, B]}`
/// becomes `{error: A}` and `{error: B}`. Alternatives anywhere else are joined, which checks less.
fn split_on_nested_alternatives(
    object: ObjectSchema,
    reader: &mut SchemaReader,
) -> Result<Vec<ObjectSchema>> {
    for (key, member) in &object.properties {
        let mut member = reader.read(member)?;
        if member.objects.len() < 2 {
            continue;
        }
        let alternatives = std::mem::take(&mut member.objects);
        let split = alternatives.into_iter().map(|alternative| {
            let mut copy = object.clone();
            copy.name = alternative.name.clone().or(copy.name);
            copy.properties[key] =
                Subschema::Read(Rc::new(Schema { objects: vec![alternative], ..member.clone() }));
            copy
        });
        return Ok(split.collect());
    }
    Ok(vec![object])
}

/// Lists a form's fields level by level, so that the deepest are the ones left out when there are too many.
struct FieldLister<'a> {
    reader: &'a mut SchemaReader,
    unchecked: &'a mut Unchecked,
    fields: Vec<FormField>,
    /// Fields whose schema is still to be read, each with the names of the schemas around it.
    waiting: VecDeque<(FormField, Subschema, Vec<String>)>,
}

impl FieldLister<'_> {
    fn list(mut self, object: &ObjectSchema) -> Result<Vec<FormField>> {
        self.add_members(&FormField { is_always_present: true, ..FormField::default() }, object, &[]);
        while let Some((field, subschema, enclosing)) = self.waiting.pop_front() {
            self.add_field(field, &subschema, enclosing)?;
        }
        self.fields.sort_by(|a, b| a.position.cmp(&b.position));
        Ok(self.fields)
    }

    fn note(&mut self, path: &Name, keyword: impl Into<String>) {
        self.unchecked.insert((path.clone(), keyword.into()));
    }

    fn add_members(&mut self, parent: &FormField, object: &ObjectSchema, enclosing: &[String]) {
        let is_top_level = parent.path.is_empty();
        if object.is_closed && !is_top_level {
            self.note(&parent.path, "additionalProperties");
        }
        if object.properties.is_empty() {
            return;
        }
        // A schema that contains itself is declared twice, so that an error's direct cause is checked too.
        if enclosing.iter().filter(|name| Some(*name) == object.name.as_ref()).count() >= 2 {
            return self.note(&parent.path, "members (the schema contains itself)");
        }
        let count = self.fields.len() + self.waiting.len() + object.properties.len();
        if !is_top_level
            && (count > limits::IMPORTED_FIELDS || parent.position.len() >= limits::IMPORTED_DEPTH)
        {
            return self.note(&parent.path, "members (too many, or too deep)");
        }
        let enclosing: Vec<String> = enclosing.iter().chain(&object.name).cloned().collect();
        let is_always_an_object =
            is_top_level || (parent.is_always_present && parent.spec.types == Types::OBJECT);
        for (index, (key, member)) in object.properties.iter().enumerate() {
            if key.is_empty() {
                self.note(&parent.path, "members (one has an empty name)");
                continue;
            }
            let required = object.required.contains(key);
            let field = FormField {
                path: Path::join(&parent.path, key),
                key: key.into(),
                parent: parent.path.clone(),
                spec: Spec { required, ..Spec::default() },
                is_always_present: required && is_always_an_object,
                position: [&parent.position[..], &[index]].concat(),
                ..FormField::default()
            };
            self.waiting.push_back((field, member.clone(), enclosing.clone()));
        }
    }

    fn add_field(
        &mut self,
        mut field: FormField,
        subschema: &Subschema,
        enclosing: Vec<String>,
    ) -> Result<()> {
        let mut schema = self.reader.read(subschema)?;
        if type_names(&schema).is_empty() {
            schema = Schema::in_place_of("members and value (the schema allows none)");
        }
        schema.join_objects();
        let mut items = schema.array.clone().filter(|items| !matches!(items, Subschema::Anything));
        if items.is_some() && field.position.len() >= limits::IMPORTED_DEPTH {
            self.note(&field.path, "members (too many, or too deep)");
            items = None;
        }

        let mut names: Vec<String> = type_names(&schema).into_iter().map(String::from).collect();
        if let Some(items) = &items {
            let item_names = type_names(&self.reader.read(items)?);
            if !item_names.is_empty() {
                names.retain(|name| name != "array");
                names.extend(item_names.iter().map(|name| format!("{name}[]")));
            }
        }
        field.spec.types = Types::parse(&names.join("|")).unwrap_or(Types::ANY);
        add_constraints(&mut field.spec, &mut schema);
        field.tags = schema.string.map(|string| string.tags).unwrap_or_default();
        field.example = schema.example;
        schema.unchecked.into_iter().for_each(|keyword| self.note(&field.path, keyword));

        if let Some(object) = schema.objects.first() {
            self.add_members(&field, object, &enclosing);
        }
        if let Some(items) = items {
            let item = FormField {
                path: field.path.clone() + "[]",
                parent: field.path.clone(),
                position: [&field.position[..], &[usize::MAX]].concat(),
                ..FormField::default()
            };
            self.waiting.push_back((item, items, enclosing));
        }
        if !self.is_implied(&field, &schema.objects) {
            self.fields.push(field);
        }
        Ok(())
    }

    /// Whether a field is the items of an array whose type, such as `string[]`, already says all about them.
    /// Items with declared members are taken to be objects, so those that may be more need a line of their own.
    fn is_implied(&self, field: &FormField, objects: &[ObjectSchema]) -> bool {
        let has_members = objects.iter().any(|object| !object.properties.is_empty());
        let array = self.fields.iter().rev().find(|array| array.path == field.parent);
        field.key.is_empty()
            && !field.spec.constrains_value()
            && (field.spec.types == Types::OBJECT || !has_members)
            && !field.spec.types.to_string().contains("[]")
            && array
                .is_some_and(|array| array.spec.types.to_string() != "any" || field.spec.types == Types::ANY)
    }
}

/// The types that a schema allows, in a contract's words.
fn type_names(schema: &Schema) -> Vec<&'static str> {
    let number = schema.number.as_ref().map(|number| if number.is_integer { "integer" } else { "number" });
    let others = [
        ("string", schema.string.is_some()),
        ("boolean", !schema.booleans.is_empty()),
        ("object", !schema.objects.is_empty()),
        ("array", schema.array.is_some()),
        ("null", schema.null),
    ];
    others.into_iter().filter(|(_, is_allowed)| *is_allowed).map(|(name, _)| name).chain(number).collect()
}

/// Copies a schema's constraints on values into a spec, or else notes them in `schema.unchecked`.
///
/// JSON Schema applies `pattern` only to strings and `minimum` only to numbers. A contract applies each option
/// to strings, numbers, booleans and the items of arrays alike, so a field of mixed types cannot have them.
fn add_constraints(spec: &mut Spec, schema: &mut Schema) {
    let has_booleans = !schema.booleans.is_empty();
    let has_arrays = schema.array.is_some();
    // For each type that the schema allows, its listed values, if it has any.
    let texts = schema.string.as_ref().map(|string| string.values.as_ref());
    let integers = schema.number.as_ref().map(|number| number.values.as_ref());
    let lists_values =
        texts.flatten().is_some() || integers.flatten().is_some() || schema.booleans.len() == 1;
    if lists_values && (has_arrays || texts == Some(None) || integers == Some(None)) {
        schema.unchecked.insert("enum or const (on a field of mixed types)".into());
    } else if lists_values {
        spec.values.extend(texts.flatten().into_iter().flatten().map(|text| Literal::Text(text.into())));
        spec.values.extend(integers.flatten().into_iter().flatten().copied().map(Literal::Integer));
        spec.values.extend(schema.booleans.iter().copied().map(Literal::Flag));
    }

    let is_mixed = has_booleans || has_arrays || (schema.string.is_some() && schema.number.is_some());
    let mut constrained = spec.clone();
    if let Some(string) = &schema.string {
        add_string_constraints(&mut constrained, string);
    }
    if let Some(number) = &schema.number {
        add_bounds(&mut constrained, number, &mut schema.unchecked);
    }
    let is_empty_range = constrained.min.zip(constrained.max).is_some_and(|(min, max)| min > max)
        || constrained.min_length.zip(constrained.max_length).is_some_and(|(min, max)| min > max);
    if is_empty_range {
        schema.unchecked.insert("bounds (no value is within them)".into());
    } else if !is_mixed {
        *spec = constrained;
    } else if constrained != *spec {
        schema.unchecked.insert("bounds, pattern or format (on a field of mixed types)".into());
    }
}

fn add_string_constraints(spec: &mut Spec, string: &StringSchema) {
    spec.pattern = string.pattern.clone().map(Pattern::new);
    spec.format = string.format;
    spec.min_length = string.min_length;
    spec.max_length = string.max_length;
}

/// A contract's bounds are whole and inclusive. For an integer that loses nothing: `> 0.5` is `min = 1`. For
/// other numbers the bound is rounded outward.
fn add_bounds(spec: &mut Spec, number: &NumberSchema, unchecked: &mut BTreeSet<String>) {
    // An upper bound is handled as the lower bound of the negated number, so `sign` is -1 for it.
    let mut whole = |bound: Option<NumberBound>, sign: f64| {
        let NumberBound { value, is_exclusive } = bound?;
        let lowest = sign * value;
        let rounded = match (number.is_integer, is_exclusive) {
            (true, true) => lowest.floor() + 1.0,
            (true, false) => lowest.ceil(),
            (false, _) => lowest.floor(),
        };
        if !number.is_integer && (is_exclusive || rounded != lowest) {
            unchecked.insert("bounds (rounded outward to whole, inclusive ones)".into());
        }
        // The cast saturates, which must not turn a larger bound into a tighter one.
        (rounded.abs() < i64::MAX as f64).then_some((sign * rounded) as i64)
    };
    spec.min = whole(number.min, 1.0);
    spec.max = whole(number.max, -1.0);
}
