//! Turns a contract's TOML tree into a `Contract`, and collects a diagnostic for every problem in it.
//!
//! This file has the readers for basic values. Each submodule reads one part of the format.

mod code_set;
mod contract;
mod shape;
mod spec;
mod text;

use std::str::FromStr;

use strum::{VariantArray, VariantNames};

use super::diagnostic::{Diagnostic, SourceSpan, suggest};
use super::tree::{Data, TomlNode};
use super::{Path, Pattern};
use crate::model::{Name, Rule};

/// A method that meets a problem adds a diagnostic and returns what it could read, so that one run reports
/// all problems. Methods that take an `Option<&TomlNode>` treat `None` as a key that was left out, which is
/// not a problem.
pub struct ContractReader<'a> {
    pub diagnostics: &'a mut Vec<Diagnostic>,
}

impl ContractReader<'_> {
    fn report(&mut self, at: &SourceSpan, problem: impl Into<String>, help: impl Into<String>) {
        self.diagnostics.push(Diagnostic::new(at, problem, help));
    }

    /// Passes `found` through, and reports that `node` should have been `what` if it is `None`.
    fn expected<T>(&mut self, found: Option<T>, node: &TomlNode, what: &str, example: &str) -> Option<T> {
        if found.is_none() {
            self.report(&node.at, format!("expected {what}"), format!("write it like {example}"));
        }
        found
    }

    fn entries<'n>(&mut self, node: Option<&'n TomlNode>) -> Vec<(&'n Name, &'n TomlNode)> {
        let Some(node) = node else { return Vec::new() };
        let table = if let Data::Table(table) = &node.data { Some(table) } else { None };
        self.expected(table, node, "a table", "`{ key = value }`, or under a [heading]")
            .into_iter()
            .flatten()
            .collect()
    }

    /// Reports the keys of a table that are not among `known`.
    fn check_keys(&mut self, node: &TomlNode, known: &[&str]) {
        for (key, value) in self.entries(Some(node)) {
            if known.contains(&key.as_str()) {
                continue;
            }
            let help = if contract::KEYS.contains(&key.as_str()) {
                format!("`{key}` belongs to the whole contract: move it above the first [heading]")
            } else {
                suggest(key, known.iter().copied())
            };
            self.report(&value.key_at, format!("unknown key `{key}`"), help);
        }
    }

    fn text<'n>(&mut self, node: Option<&'n TomlNode>) -> Option<&'n str> {
        self.expected(node?.as_text(), node?, "text", "\"this\", in quotes")
    }

    fn flag(&mut self, node: Option<&TomlNode>) -> Option<bool> {
        let flag = if let Data::Flag(flag) = node?.data { Some(flag) } else { None };
        self.expected(flag, node?, "true or false", "`true`, without quotes")
    }

    fn integer<T: TryFrom<i64>>(&mut self, node: Option<&TomlNode>) -> Option<T> {
        let number = if let Data::Integer(number) = node?.data { number.try_into().ok() } else { None };
        self.expected(number, node?, "a whole number in range", "`1`, without quotes")
    }

    /// Reads a list, or a single item in place of one.
    fn each<T>(
        &mut self,
        node: Option<&TomlNode>,
        mut read: impl FnMut(&mut Self, &TomlNode) -> Option<T>,
    ) -> Vec<T> {
        node.map_or(&[][..], TomlNode::one_or_many).iter().filter_map(|item| read(self, item)).collect()
    }

    fn names(&mut self, node: Option<&TomlNode>) -> Vec<Name> {
        self.each(node, |reader, item| reader.expected(item.as_name(), item, "a name", "\"this\", in quotes"))
    }

    /// Reads a string that names a variant of the enum `T`.
    fn word<T: FromStr + VariantNames>(&mut self, node: &TomlNode, what: &str) -> Option<T> {
        let text = self.text(Some(node))?;
        let word = text.parse().ok();
        if word.is_none() {
            self.report(
                &node.at,
                format!("unknown {what} `{text}`"),
                suggest(text, T::VARIANTS.iter().copied()),
            );
        }
        word
    }

    fn rule(&mut self, name: &str, at: &SourceSpan) -> Option<Rule> {
        let rule = name.parse().ok();
        if rule.is_none() {
            self.report(
                at,
                format!("unknown rule `{name}`"),
                suggest(name, Rule::VARIANTS.iter().map(Into::into)),
            );
        }
        rule
    }

    fn named_rule(&mut self, node: Option<&TomlNode>) -> Option<Rule> {
        let name = self.text(node)?;
        self.rule(name, &node?.at)
    }

    fn path(&mut self, text: &str, at: &SourceSpan) -> Option<Path> {
        let path = text.parse().ok();
        if path.is_none() {
            let help = "join keys with dots and write [] for an array's items, as in \"error.params[].name\"";
            self.report(at, format!("`{text}` is not a path"), help);
        }
        path
    }

    fn named_path(&mut self, node: &TomlNode) -> Option<Path> {
        let text = self.text(Some(node))?;
        self.path(text, &node.at)
    }

    /// Reads a table whose keys are paths.
    fn by_path<'n>(&mut self, node: Option<&'n TomlNode>) -> Vec<(Path, &'n TomlNode)> {
        let mut found = Vec::new();
        for (key, value) in self.entries(node) {
            if value.is_dotted() {
                // Unquoted, `error.type = "string"` would say that `error` is a string.
                let inner = self.entries(Some(value)).first().map_or("", |(inner, _)| inner.as_str());
                self.report(
                    &value.key_at,
                    "a path with dots needs quotes",
                    format!("write \"{key}.{inner}\" = ..."),
                );
            } else {
                found.extend(self.path(key, &value.key_at).map(|path| (path, value)));
            }
        }
        found
    }

    /// A user's pattern is compiled here, to report its errors. Built-in ones are compiled on first use,
    /// which keeps startup fast.
    fn pattern(&mut self, text: String, at: &SourceSpan) -> Pattern {
        let pattern = Pattern::new(text);
        if !at.source.built_in
            && let Err(error) = pattern.compiled()
        {
            let error = error.to_string();
            let cause = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
            let help = "write it in 'single quotes', in the syntax of Rust's regex crate";
            self.report(at, format!("bad regular expression: {cause}"), help);
        }
        pattern
    }
}

#[cfg(test)]
pub fn all_keys() -> impl Iterator<Item = &'static str> {
    let lists = [
        &contract::KEYS[..],
        &text::NEARBY_KEYS,
        &shape::OWN_KEYS,
        &shape::CHECK_KEYS,
        &spec::TEST_KEYS,
        &spec::FIELD_KEYS,
    ];
    lists.into_iter().flatten().copied().chain(shape::shared_keys())
}
