//! Reads the config file, and reports all of its errors at once.
//!
//! A diagnostic gives the line's number but never quotes the line, because it may hold a credential.

use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{Config, ConfigErrors, STDIN};
use crate::contract::Contracts;
use crate::model::text::{closest, printable};
use crate::text::decode_text_file;

pub fn read(file: &Path) -> Result<Config, ConfigErrors> {
    match read_usable_parts(file) {
        (Some(config), ConfigErrors(errors)) if errors.is_empty() => Ok(config),
        (_, errors) => Err(errors),
    }
}

/// The config without the keys that have errors, and those errors. There is no config if the file cannot be read
/// or is not TOML.
pub fn read_usable_parts(file: &Path) -> (Option<Config>, ConfigErrors) {
    let text = std::fs::read(file)
        .map_err(|error| format!("{error}; check the config file's path"))
        .and_then(|bytes| decode_text_file(&bytes));
    let text = match text {
        Ok(text) => text,
        Err(error) => return (None, ConfigErrors(vec![format!("cannot read {}: {error}", file.display())])),
    };
    let (config, mut diagnostics) = parse(&text, file.parent().unwrap_or(Path::new("")));
    diagnostics.sort_by_key(|diagnostic| diagnostic.offset);
    let report = |ConfigDiagnostic { offset, message }| {
        let line = 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
        format!("{}:{line}: {}", file.display(), printable(&message))
    };
    (config, ConfigErrors(diagnostics.into_iter().map(report).collect()))
}

#[derive(Debug)]
struct ConfigDiagnostic {
    /// The byte offset in the file.
    offset: usize,
    message: String,
}

fn parse(text: &str, directory: &Path) -> (Option<Config>, Vec<ConfigDiagnostic>) {
    let mut root = match DeTable::parse(text) {
        Ok(root) => root,
        Err(error) => {
            let offset = error.span().map_or(0, |span| span.start);
            let message = format!("not valid TOML: {}", error.message());
            return (None, vec![ConfigDiagnostic { offset, message }]);
        }
    };
    resolve_paths(root.get_mut(), directory);

    // Serde stops at the first error. To find the next one, the offending key is removed from the document
    // and the rest is deserialized again.
    let mut diagnostics = Vec::new();
    let mut edited_tables = Vec::new();
    loop {
        let error = match Config::deserialize(toml::de::Deserializer::from(root.clone())) {
            Ok(config) => return (Some(config), diagnostics),
            Err(error) => error,
        };
        let span = error.span().unwrap_or_default();
        let root_span = root.span();
        let removed = remove_at(root.get_mut(), root_span, &span);
        // Removing a key can cause a "missing field" error for its table. The user did not make that error,
        // so it is not reported.
        if !edited_tables.contains(&span) {
            let message = reword(error.message(), removed.as_ref().map(|removed| removed.key.as_str()));
            diagnostics.push(ConfigDiagnostic { offset: span.start, message });
        }
        match removed {
            Some(removed) => edited_tables.push(removed.table),
            None => return (None, diagnostics),
        }
    }
}

/// What `remove_at` removed.
struct RemovedKey {
    key: String,
    /// The span of the table that held the key.
    table: Range<usize>,
}

/// Removes the innermost key, or item of an array of tables, to which `span` points.
fn remove_at(table: &mut DeTable, table_span: Range<usize>, span: &Range<usize>) -> Option<RemovedKey> {
    for (key, value) in table.iter_mut() {
        let value_span = value.span();
        let removed = match value.get_mut() {
            DeValue::Table(inner) => remove_at(inner, value_span, span),
            DeValue::Array(items) if items.iter().all(|item| item.get_ref().is_table()) => {
                let inside = items.iter_mut().find_map(|item| match (item.span(), item.get_mut()) {
                    (item_span, DeValue::Table(inner)) => remove_at(inner, item_span, span),
                    _ => None,
                });
                inside.or_else(|| {
                    items.iter().find(|item| item.span() == *span)?;
                    *items = items.iter().filter(|item| item.span() != *span).cloned().collect();
                    Some(RemovedKey { key: key.get_ref().to_string(), table: table_span.clone() })
                })
            }
            _ => None,
        };
        if removed.is_some() {
            return removed;
        }
    }
    let contains_error = |outer: Range<usize>| outer.contains(&span.start);
    let (key, _) =
        table.iter().find(|(key, value)| contains_error(key.span()) || contains_error(value.span()))?;
    let key = key.clone();
    table.remove(&key);
    Some(RemovedKey { key: key.into_inner().into_owned(), table: table_span })
}

/// Rewrites serde's message in the terms of a config file. It adds a suggestion where it can, and leaves out
/// the value, which may be a credential.
///
/// | Serde says | errd says |
/// | --- | --- |
/// | ``unknown field `lisen`, expected one of ...`` | ``unknown key `lisen`; did you mean `listen`?`` |
/// | `invalid type: string "yes", expected a boolean` | `` `otlp` must be a boolean`` |
/// | `invalid type: map, expected a sequence` | ``write `[[source]]`, with double brackets`` |
fn reword(message: &str, key: Option<&str>) -> String {
    let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    let key = key.unwrap_or_default();
    match quoted.as_slice() {
        [typed, known @ ..] if message.starts_with("unknown field") => {
            match closest(typed, known.iter().copied()) {
                Some(suggestion) => format!("unknown key `{typed}`; did you mean `{suggestion}`?"),
                None => format!("unknown key `{typed}`; the keys here are {}", known.join(", ")),
            }
        }
        [_, known @ ..] if message.starts_with("unknown variant") => {
            format!("`{key}` must be one of {}", known.join(", "))
        }
        [missing] if message.starts_with("missing field") => format!("`{key}` needs the key `{missing}`"),
        _ if message.starts_with("invalid ") => match message.rsplit_once(", expected ") {
            Some((seen, "a sequence")) if seen.ends_with("map") => {
                format!("write `[[{key}]]`, with double brackets")
            }
            Some((_, "a sequence")) => format!("`{key}` must be a list"),
            Some((_, expected)) if expected.starts_with("struct ") => format!("`{key}` must be a table"),
            Some((_, "usize" | "u64" | "u32")) => format!("`{key}` must be a whole number, 0 or more"),
            Some((_, "parsable string")) => format!("`{key}` must be a size, such as 500MB or 1GiB"),
            Some((_, expected)) => format!("`{key}` must be {expected}"),
            None => format!("`{key}`: {message}"),
        },
        _ => format!("`{key}`: {message}"),
    }
}

/// Resolves relative paths against the config file's directory, so that the file means the same from any
/// working directory.
fn resolve_paths(table: &mut DeTable, directory: &Path) {
    for (key, value) in table.iter_mut() {
        resolve_paths_in_value(key.get_ref(), value, directory);
    }
}

fn resolve_paths_in_value(key: &str, value: &mut Spanned<DeValue>, directory: &Path) {
    match value.get_mut() {
        DeValue::Table(table) => resolve_paths(table, directory),
        DeValue::Array(items) => {
            items.iter_mut().for_each(|item| resolve_paths_in_value(key, item, directory))
        }
        DeValue::String(text) if is_path(key, text) => {
            let is_glob = key == "paths";
            let resolved = resolve_path(text, directory, is_glob);
            *text = resolved.to_string_lossy().into_owned().into();
        }
        _ => {}
    }
}

/// Joins `path` to `directory`, or to the home directory if it starts with `~/`. An absolute path is
/// unchanged.
fn resolve_path(path: &str, directory: &Path, is_glob: bool) -> PathBuf {
    let home = std::env::home_dir();
    let (start, rest) = match (home.as_deref(), path.strip_prefix("~/")) {
        (Some(home), Some(rest)) => (home, rest),
        _ => (directory, path),
    };
    // Only the part that the user wrote is a glob. In a directory such as `/srv/app[1]`, the brackets are
    // literal.
    if is_glob { Path::new(&globset::escape(&start.to_string_lossy())).join(rest) } else { start.join(rest) }
}

/// Whether a setting's value is a path. By convention, every key that ends in `_file` or `_dir` holds one.
fn is_path(key: &str, value: &str) -> bool {
    match key {
        "paths" => value != STDIN,
        "contract" => Contracts::file_of(value).is_some(),
        _ => key.ends_with("_file") || key.ends_with("_dir"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn messages(text: &str) -> Vec<String> {
        let (_, mut diagnostics) = parse(text, Path::new(""));
        diagnostics.sort_by_key(|diagnostic| diagnostic.offset);
        diagnostics.into_iter().map(|diagnostic| diagnostic.message).collect()
    }

    #[test]
    fn every_error_is_reported_once() {
        let text = "lisen = 1\notlp = 'yes'\n[[source]]\npath = 'a'\n[[source]]\nservice = 'x'\n\
                    [[source]]\npaths = 'b'\nframing = 'xml'\n[retention]\nmax_age = '2 fortnights'\nmax_sise = 3\nmax_size = 'big'";
        assert_eq!(
            messages(text),
            [
                "unknown key `lisen`; did you mean `listen`?",
                "`otlp` must be a boolean",
                "unknown key `path`; did you mean `paths`?",
                "`source` needs the key `paths`",
                "`framing` must be one of auto, plain, cri, docker",
                "`max_age`: `2 fortnights` is not a duration; write 30s, 15m, 24h or 14d",
                "unknown key `max_sise`; did you mean `max_size`?",
                "`max_size` must be a size, such as 500MB or 1GiB",
            ]
        );
    }

    #[test]
    fn a_table_that_should_be_a_list_of_them_is_explained() {
        assert_eq!(messages("[source]\npaths = ['a']"), ["write `[[source]]`, with double brackets"]);
    }

    #[test]
    fn a_diagnostic_never_repeats_a_url() {
        let url = "https://hooks.example.test/marker";
        for text in [
            format!("alert = '{url}'"),
            format!("[[alert]]\nkind = 'slack'\nulr = '{url}'"),
            format!("[[alert]]\nkind = '{url}'"),
            format!("[[alert]]\nurl = {url}"),
        ] {
            assert!(!messages(&text).concat().contains("marker"), "{:?}", messages(&text));
        }
    }

    #[test]
    fn paths_are_relative_to_the_file() {
        let text =
            "data_dir = 'data'\n[[source]]\npaths = ['*.log', '/var/a', '-']\ncontract = ['so1', 'own.toml']";
        let config = parse(text, Path::new("/etc/errd")).0.unwrap();
        assert_eq!(config.data_dir, Path::new("/etc/errd/data"));
        assert_eq!(config.source[0].paths, ["/etc/errd/*.log", "/var/a", "-"]);
        assert_eq!(config.source[0].contract, ["so1", "/etc/errd/own.toml"]);
    }
}
