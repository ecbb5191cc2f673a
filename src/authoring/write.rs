//! Formats values as TOML for a contract file, each in the shortest form that the contract format allows.

use std::fmt::Display;

use crate::contract::{Condition, Guard, Literal, Spec, Types};

/// A TOML string. It uses single quotes if that avoids escapes.
pub fn string(text: &str) -> String {
    let is_plain = |character: char| character != '\'' && !character.is_control();
    if text.contains(['"', '\\']) && text.chars().all(is_plain) {
        return format!("'{text}'");
    }
    // JSON's escapes are all TOML's, but TOML also wants DEL escaped.
    serde_json::Value::from(text).to_string().replace('\x7f', "\\u007f")
}

pub fn key(name: &str) -> String {
    let is_bare = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
    if is_bare && !name.is_empty() { name.into() } else { string(name) }
}

pub fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    format!("[{}]", items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", "))
}

/// A list, or the item alone if there is only one.
pub fn one_or_list(items: impl IntoIterator<Item = String>) -> String {
    match <[String; 1]>::try_from(items.into_iter().collect::<Vec<_>>()) {
        Ok([only]) => only,
        Err(items) => list(items),
    }
}

pub fn table<'a>(entries: impl IntoIterator<Item = (&'a str, String)>) -> String {
    let entries: Vec<_> =
        entries.into_iter().map(|(name, value)| format!("{} = {value}", key(name))).collect();
    if entries.is_empty() { "{}".into() } else { format!("{{ {} }}", entries.join(", ")) }
}

pub fn spec(spec: &Spec) -> String {
    let types = string(&format!("{}{}", if spec.required { "required " } else { "" }, spec.types));
    let values = list(spec.values.iter().map(|value| match value {
        Literal::Text(text) => string(text),
        other => other.to_string(),
    }));
    let Guard { secret, forbid, keep_last } = &spec.guard;
    let options = [
        ("values", (!spec.values.is_empty()).then(|| values.clone())),
        ("pattern", spec.pattern.as_ref().map(|pattern| string(&pattern.text))),
        ("format", spec.format.map(|format| string(&format.to_string()))),
        ("min", spec.min.map(|min| min.to_string())),
        ("max", spec.max.map(|max| max.to_string())),
        ("min_length", spec.min_length.map(|min| min.to_string())),
        ("max_length", spec.max_length.map(|max| max.to_string())),
        ("in", spec.listed_in.map(|set| string(&set.to_string()))),
        ("secret", secret.then(|| "true".into())),
        ("forbid", (!forbid.is_empty()).then(|| list(forbid.iter().map(|kind| string(&kind.to_string()))))),
        ("keep_last", keep_last.map(|bytes| bytes.to_string())),
    ];
    let options: Vec<_> = options.into_iter().filter_map(|(name, value)| Some((name, value?))).collect();
    let only_values = spec.values.iter().map(Literal::types).reduce(Types::union) == Some(spec.types);
    match options.len() {
        0 => types,
        1 if only_values && !spec.required => values,
        _ => table([("type", types)].into_iter().chain(options)),
    }
}

pub fn condition(condition: &Condition) -> String {
    table(condition.0.iter().map(|(path, test)| (path.as_str(), spec(test))))
}

/// Like [`one_or_list`], but a list that is too long for one line gets a line for each item.
pub fn one_or_lines(items: impl IntoIterator<Item = String>) -> String {
    const LINE_BYTES: usize = 100;
    let items: Vec<String> = items.into_iter().collect();
    let on_one_line = one_or_list(items.clone());
    if items.len() == 1 || on_one_line.len() <= LINE_BYTES {
        return on_one_line;
    }
    format!("[\n  {},\n]", items.join(",\n  "))
}

/// Any JSON value but null, on one line.
pub fn json(value: &serde_json::Value) -> String {
    match value {
        serde_json::Value::String(text) => string(text),
        serde_json::Value::Array(items) => list(items.iter().map(json)),
        serde_json::Value::Object(members) => {
            table(members.iter().map(|(name, value)| (name.as_str(), json(value))))
        }
        other => other.to_string(),
    }
}
