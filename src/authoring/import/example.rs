//! Makes up an error of a shape, for the contract's `[[examples]]`.

use serde_json::{Map, Value as Json};

use super::form::FormField;
use super::shapes::ImportedShape;
use crate::contract::{Literal, Role, StringFormat, Types};

/// An error with the shape's required fields, its subtype and its message. A made-up value may break a pattern,
/// so the caller must check the result.
pub fn of(shape: &ImportedShape) -> Json {
    object_at("", shape)
}

fn object_at(path: &str, shape: &ImportedShape) -> Json {
    let leads_to_role = |field: &FormField| {
        let mut paths = [Role::Subtype, Role::Message].into_iter().filter_map(|role| shape.field(role));
        paths.any(|it| {
            it.path
                .strip_prefix(&*field.path)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
        })
    };
    let mut members = Map::new();
    for field in shape.form.fields.iter().filter(|field| field.parent == path && !field.key.is_empty()) {
        if field.spec.required || leads_to_role(field) {
            members.insert(field.key.to_string(), value_of(field, shape));
        }
    }
    members.into()
}

fn value_of(field: &FormField, shape: &ImportedShape) -> Json {
    let spec = &field.spec;
    let is_subtype = shape.field(Role::Subtype).is_some_and(|subtype| subtype.path == field.path);
    if is_subtype && let Some(name) = shape.subtypes.keys().next() {
        return match name.parse::<i64>() {
            Ok(number) if !spec.types.covers(Types::STRING) => number.into(),
            _ => name.as_str().into(),
        };
    }
    let items = format!("{}[]", field.path);
    let has_members =
        |parent: &str| shape.form.fields.iter().any(|it| it.parent == parent && !it.key.is_empty());
    match (spec.values.first(), &field.example) {
        (Some(Literal::Text(text)), _) => text.as_str().into(),
        (Some(Literal::Integer(number)), _) => (*number).into(),
        (Some(Literal::Flag(flag)), _) => (*flag).into(),
        _ if has_members(&field.path) => object_at(&field.path, shape),
        _ if has_members(&items) => vec![object_at(&items, shape)].into(),
        (_, Some(example)) if example.is_string() || example.is_number() => example.clone(),
        _ if spec.types.covers(Types::STRING) => match spec.format {
            Some(StringFormat::Uuid | StringFormat::UuidV4) => "00000000-0000-4000-8000-000000000000",
            Some(StringFormat::Timestamp) => "2026-01-01T00:00:00Z",
            Some(StringFormat::Uri) => "https://api.example/errors",
            None => "text",
        }
        .into(),
        _ if spec.types.covers(Types::INTEGER) => spec.min.or(spec.max).unwrap_or(1).into(),
        _ if spec.types.covers(Types::BOOLEAN) => false.into(),
        _ if spec.types.covers(Types::OBJECT) => Map::new().into(),
        _ if spec.types.covers(Types::NULL) => Json::Null,
        _ => Json::Array(Vec::new()),
    }
}
