//! Reads the config file and reports all its mistakes at once. A report gives the line but never quotes
//! it, since the line may hold a credential.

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
    let text = std::fs::read(file)
        .map_err(|error| format!("{error}; check the path after --config"))
        .and_then(|bytes| decode_text_file(&bytes))
        .map_err(|error| ConfigErrors(vec![format!("cannot read {}: {error}", file.display())]))?;
    parse(&text, file.parent().unwrap_or(Path::new(""))).map_err(|mut mistakes| {
        mistakes.sort_by_key(|mistake| mistake.at);
        let report = |ConfigDiagnostic { at, message }| {
            let line = 1 + text.bytes().take(at).filter(|&byte| byte == b'\n').count();
            format!("{}:{line}: {}", file.display(), printable(&message))
        };
        ConfigErrors(mistakes.into_iter().map(report).collect())
    })
}

#[derive(Debug)]
struct ConfigDiagnostic {
    at: usize,
    message: String,
}

fn parse(text: &str, directory: &Path) -> Result<Config, Vec<ConfigDiagnostic>> {
    let mut root = DeTable::parse(text).map_err(|error| {
        let at = error.span().map_or(0, |span| span.start);
        vec![ConfigDiagnostic { at, message: format!("not valid TOML: {}", error.message()) }]
    })?;
    anchor_paths(root.get_mut(), directory);

    // Serde stops at the first mistake, so each one is cut out of the document to get to the next.
    let mut mistakes = Vec::new();
    let mut cut_tables = Vec::new();
    loop {
        let error = match Config::deserialize(toml::de::Deserializer::from(root.clone())) {
            Ok(config) if mistakes.is_empty() => return Ok(config),
            Ok(_) => return Err(mistakes),
            Err(error) => error,
        };
        let span = error.span().unwrap_or_default();
        let whole = root.span();
        let cut = cut_out(root.get_mut(), whole, &span);
        // A table that lost a key to the cutting is bound to miss it now.
        if !cut_tables.contains(&span) {
            let message = reword(error.message(), cut.as_ref().map(|cut| cut.key.as_str()));
            mistakes.push(ConfigDiagnostic { at: span.start, message });
        }
        match cut {
            Some(cut) => cut_tables.push(cut.table),
            None => return Err(mistakes),
        }
    }
}

struct Cut {
    key: String,
    table: Range<usize>,
}

/// Removes the innermost key, or item of an array of tables, to which `span` points.
fn cut_out(table: &mut DeTable, table_span: Range<usize>, span: &Range<usize>) -> Option<Cut> {
    for (key, value) in table.iter_mut() {
        let value_span = value.span();
        let cut = match value.get_mut() {
            DeValue::Table(inner) => cut_out(inner, value_span, span),
            DeValue::Array(items) if items.iter().all(|item| item.get_ref().is_table()) => {
                let inside = items.iter_mut().find_map(|item| match (item.span(), item.get_mut()) {
                    (item_span, DeValue::Table(inner)) => cut_out(inner, item_span, span),
                    _ => None,
                });
                inside.or_else(|| {
                    items.iter().find(|item| item.span() == *span)?;
                    *items = items.iter().filter(|item| item.span() != *span).cloned().collect();
                    Some(Cut { key: key.get_ref().to_string(), table: table_span.clone() })
                })
            }
            _ => None,
        };
        if cut.is_some() {
            return cut;
        }
    }
    let holds = |outer: Range<usize>| outer.contains(&span.start);
    let key = table.iter().find(|(key, value)| holds(key.span()) || holds(value.span()))?.0.clone();
    table.remove(&key);
    Some(Cut { key: key.into_inner().into_owned(), table: table_span })
}

/// Serde's message in the words of a config file, with a suggestion, and without the value.
fn reword(message: &str, key: Option<&str>) -> String {
    let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    let key = key.unwrap_or_default();
    match quoted.as_slice() {
        [typed, known @ ..] if message.starts_with("unknown field") => {
            match closest(typed, known.iter().copied()) {
                Some(meant) => format!("unknown key `{typed}`; did you mean `{meant}`?"),
                None => format!("unknown key `{typed}`; the keys here are {}", known.join(", ")),
            }
        }
        [_, known @ ..] if message.starts_with("unknown variant") => {
            format!("`{key}` must be one of {}", known.join(", "))
        }
        [missing] if message.starts_with("missing field") => format!("`{key}` needs the key `{missing}`"),
        _ => match message.rsplit_once(", expected ").filter(|_| message.starts_with("invalid ")) {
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
    }
}

/// Makes paths relative to the file's directory, so that the file means the same from any working directory.
fn anchor_paths(table: &mut DeTable, directory: &Path) {
    for (key, value) in table.iter_mut() {
        anchor_value(key.get_ref(), value, directory);
    }
}

fn anchor_value(key: &str, value: &mut Spanned<DeValue>, directory: &Path) {
    match value.get_mut() {
        DeValue::Table(table) => anchor_paths(table, directory),
        DeValue::Array(items) => items.iter_mut().for_each(|item| anchor_value(key, item, directory)),
        DeValue::String(text) if is_path(key, text) => {
            *text = anchored(text, directory, key == "paths").to_string_lossy().into_owned().into();
        }
        _ => {}
    }
}

fn anchored(path: &str, directory: &Path, is_glob: bool) -> PathBuf {
    let home = std::env::home_dir();
    let (start, rest) = home.as_deref().zip(path.strip_prefix("~/")).unwrap_or((directory, path));
    // Only what the author wrote is a glob: the directory's own brackets stand for themselves.
    if is_glob { Path::new(&globset::escape(&start.to_string_lossy())).join(rest) } else { start.join(rest) }
}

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
        let mut mistakes = parse(text, Path::new("")).unwrap_err();
        mistakes.sort_by_key(|mistake| mistake.at);
        mistakes.into_iter().map(|mistake| mistake.message).collect()
    }

    #[test]
    fn every_mistake_is_reported_once() {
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
    fn a_mistake_never_repeats_a_url() {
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
        let config = parse(text, Path::new("/etc/errd")).unwrap();
        assert_eq!(config.data_dir, Path::new("/etc/errd/data"));
        assert_eq!(config.source[0].paths, ["/etc/errd/*.log", "/var/a", "-"]);
        assert_eq!(config.source[0].contract, ["so1", "/etc/errd/own.toml"]);
    }
}
