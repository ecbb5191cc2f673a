//! Reads the keywords that a schema has itself: all but `$ref`, `allOf`, `oneOf`, `anyOf` and `discriminator`.

use std::collections::BTreeSet;

use serde_json::Value as Json;

use super::files::SpecNode;
use super::pattern;
use super::schema::{NumberBound, NumberSchema, ObjectSchema, Schema, StringSchema, Subschema};
use crate::contract::StringFormat;

/// Keywords that constrain a value in a way that a contract cannot. Unknown keywords constrain nothing.
const UNSUPPORTED: [&str; 20] = [
    "multipleOf",
    "minItems",
    "maxItems",
    "uniqueItems",
    "contains",
    "prefixItems",
    "additionalItems",
    "unevaluatedItems",
    "minProperties",
    "maxProperties",
    "patternProperties",
    "propertyNames",
    "unevaluatedProperties",
    "dependencies",
    "dependentRequired",
    "dependentSchemas",
    "not",
    "if",
    "$dynamicRef",
    "$recursiveRef",
];
const BOUNDS: [&str; 6] =
    ["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "minLength", "maxLength"];

pub fn read(node: &SpecNode) -> Schema {
    let json = node.json();
    let mut unchecked = BTreeSet::new();
    // `uniqueItems: false` and `minItems: 0` constrain nothing.
    let is_idle = |keyword: &str| match keyword {
        "uniqueItems" => json[keyword] == false,
        "minItems" | "minProperties" => json[keyword] == 0,
        _ => json.get(keyword).is_none(),
    };
    let used = UNSUPPORTED.into_iter().filter(|keyword| json.get(keyword).is_some() && !is_idle(keyword));
    unchecked.extend(used.map(String::from));

    for keyword in BOUNDS {
        if json.get(keyword).is_some_and(|bound| !bound.is_number() && !bound.is_boolean()) {
            unchecked.insert(format!("{keyword} (it is not a number)"));
        }
    }

    let mut schema = Schema::anything();
    schema.number = Some(number(json));
    schema.string = Some(string(json, &mut unchecked));
    schema.objects = vec![object(node, &mut unchecked)];
    if json["items"].is_array() {
        unchecked.insert("items (a schema for each position)".into());
    } else if json["items"].is_object() && json.get("prefixItems").is_none() {
        schema.array = Some(Subschema::Node(node.child("items")));
    }
    schema.example = json.get("example").or(json["examples"].get(0)).cloned();
    schema.unchecked = unchecked;

    schema = schema.and(of_types(&json["type"]));
    if let Some(values) = json["enum"].as_array() {
        schema = schema.and(of_values(values));
    }
    if let Some(value) = json.get("const") {
        schema = schema.and(of_values(std::slice::from_ref(value)));
    }
    schema
}

/// Reads `type`, which is one name or a list of names.
fn of_types(json: &Json) -> Schema {
    let names = match json {
        Json::Null => return Schema::anything(),
        Json::Array(names) => names.as_slice(),
        name => std::slice::from_ref(name),
    };
    let mut schema = Schema::default();
    for name in names {
        match name.as_str() {
            // Unquoted in YAML, the name `null` is the value null.
            Some("null") | None if name.is_null() || name.is_string() => schema.null = true,
            Some("boolean") => schema.booleans = vec![false, true],
            Some("integer") => {
                schema.number.get_or_insert(NumberSchema { is_integer: true, ..NumberSchema::default() });
            }
            Some("number") => schema.number = Some(NumberSchema::default()),
            Some("string") => schema.string = Some(StringSchema::default()),
            Some("array") => schema.array = Some(Subschema::Anything),
            Some("object") => schema.objects = vec![ObjectSchema::default()],
            _ => return Schema::in_place_of(format!("type {name}")),
        }
    }
    schema
}

/// Reads `enum` or `const`. A contract lists only strings, whole numbers and booleans.
fn of_values(values: &[Json]) -> Schema {
    let mut schema = Schema::default();
    let mut texts = Vec::new();
    let mut integers = Vec::new();
    for value in values {
        match value {
            Json::Null => schema.null = true,
            Json::Bool(flag) => schema.booleans.push(*flag),
            Json::String(text) => texts.push(text.clone()),
            Json::Number(number) => match number.as_i64() {
                Some(integer) => integers.push(integer),
                None => schema.number = Some(NumberSchema::default()),
            },
            Json::Array(_) => schema.array = Some(Subschema::Anything),
            Json::Object(_) => schema.objects = vec![ObjectSchema::default()],
        }
    }
    if schema.number.is_some() || schema.array.is_some() || !schema.objects.is_empty() {
        schema.unchecked.insert("enum or const (of fractions, arrays or objects)".into());
    }
    if !texts.is_empty() {
        schema.string = Some(StringSchema { values: Some(texts), ..StringSchema::default() });
    }
    if !integers.is_empty() {
        schema.number.get_or_insert(NumberSchema {
            is_integer: true,
            values: Some(integers),
            min: None,
            max: None,
        });
    }
    schema
}

fn number(json: &Json) -> NumberSchema {
    // The exclusive keyword is a number of its own in JSON Schema, and a flag on the other one in OpenAPI 3.0.
    let bound = |inclusive: &str, exclusive: &str, sign: f64| {
        let plain = json[inclusive]
            .as_f64()
            .map(|value| NumberBound { value, is_exclusive: json[exclusive] == true });
        let Some(value) = json[exclusive].as_f64() else { return plain };
        match plain {
            Some(plain) if sign * plain.value > sign * value => Some(plain),
            _ => Some(NumberBound { value, is_exclusive: true }),
        }
    };
    NumberSchema {
        min: bound("minimum", "exclusiveMinimum", 1.0),
        max: bound("maximum", "exclusiveMaximum", -1.0),
        ..NumberSchema::default()
    }
}

fn string(json: &Json, unchecked: &mut BTreeSet<String>) -> StringSchema {
    let mut schema = StringSchema::default();
    // Some generators write every number as a float, as in `maxLength: 20.0`. No envelope reaches a larger length.
    let length = |keyword: &str| json[keyword].as_f64().filter(|length| (0.0..1e9).contains(length));
    schema.min_length = length("minLength").filter(|&length| length >= 1.0).map(|length| length as usize);
    schema.max_length = length("maxLength").map(|length| length as usize);
    if let Some(written) = json["pattern"].as_str() {
        schema.pattern = pattern::translate(written);
        if schema.pattern.is_none() {
            unchecked.insert(format!("pattern `{written}`"));
        }
    }
    match json["format"].as_str() {
        Some("uuid") => schema.format = Some(StringFormat::Uuid),
        Some("date-time") => schema.format = Some(StringFormat::Timestamp),
        Some("uri") => schema.format = Some(StringFormat::Uri),
        // These only tell a code generator which type to use.
        None | Some("int32" | "int64" | "uint32" | "uint64" | "float" | "double" | "password") => {}
        Some(other) => {
            unchecked.insert(format!("format `{other}`"));
        }
    }
    schema
}

fn object(node: &SpecNode, unchecked: &mut BTreeSet<String>) -> ObjectSchema {
    let json = node.json();
    let mut schema = ObjectSchema::default();
    if json["properties"].is_object() {
        let properties = node.child("properties").children().into_iter();
        schema.properties = properties.map(|(key, node)| (key, Subschema::Node(node))).collect();
    }
    for key in json["required"].as_array().into_iter().flatten().filter_map(Json::as_str) {
        schema.properties.entry(key.into()).or_default();
        // A write-only member is required in requests alone.
        if json["properties"][key]["writeOnly"] != true {
            schema.required.insert(key.into());
        }
    }
    let others = &json["additionalProperties"];
    if *others == false && json.get("patternProperties").is_none() {
        schema.is_closed = true;
    } else if *others == false || others.as_object().is_some_and(|keywords| !keywords.is_empty()) {
        unchecked.insert("additionalProperties".into());
    }
    schema
}
