//! Reads fields and conditions.

use super::ContractReader;
use crate::contract::diagnostic::suggest;
use crate::contract::tree::{Data, TomlNode};
use crate::contract::{Condition, Guard, Literal, Path, Spec, Types};

/// The options that both fields and conditions take.
pub const TEST_KEYS: [&str; 9] =
    ["type", "values", "pattern", "format", "min", "max", "min_length", "max_length", "in"];
/// The options that only fields take.
pub const FIELD_KEYS: [&str; 4] = ["required", "secret", "forbid", "keep_last"];

impl ContractReader<'_> {
    pub(super) fn fields(&mut self, node: Option<&TomlNode>) -> Vec<(Path, Spec)> {
        let keys = [&TEST_KEYS[..], &FIELD_KEYS].concat();
        let mut fields = Vec::new();
        for (path, node) in self.by_path(node) {
            if path.choosing_keys().next().is_some() {
                let help = "write [] here, or require it of the chosen item under `checks`";
                self.report(&node.key_at, "a field applies to every item of an array", help);
            }
            fields.push((path, self.spec(node, &keys)));
        }
        fields
    }

    pub(super) fn condition(&mut self, node: Option<&TomlNode>) -> Condition {
        Condition::new(
            self.by_path(node).into_iter().map(|(path, node)| (path, self.spec(node, &TEST_KEYS))).collect(),
        )
    }

    /// Reads one condition, or a list of alternatives.
    pub(super) fn conditions(&mut self, node: Option<&TomlNode>) -> Vec<Condition> {
        self.each(node, |reader, item| Some(reader.condition(Some(item))))
    }

    /// Reads a spec in any of its forms: a type, a table of the options in `keys`, or the allowed values.
    fn spec(&mut self, node: &TomlNode, keys: &[&str]) -> Spec {
        let mut spec = match &node.data {
            Data::Text(_) => self.type_words(node),
            Data::Table(_) => self.spec_table(node, keys),
            _ => Spec { values: self.values(Some(node)), ..Spec::default() },
        };
        if spec.types == Types::default() {
            spec.types = implied_types(&spec);
        } else if let Some(mistyped) = spec.values.iter().find(|value| !spec.types.covers(value.types())) {
            self.report(
                &node.at,
                format!("the value {mistyped} is not {}", spec.types),
                "change the value or the type",
            );
        }
        spec
    }

    /// Reads a type such as `required string | null`.
    fn type_words(&mut self, node: &TomlNode) -> Spec {
        let Some(text) = self.text(Some(node)) else { return Spec::of(Types::ANY) };
        let (required, words) = match text.trim().strip_prefix("required") {
            Some("") => (true, "any"),
            Some(rest) => (true, rest),
            None => (false, text),
        };
        let types = Types::parse(words).unwrap_or_else(|word| {
            let guess = suggest(word, Types::words().chain(["required string"]));
            self.report(
                &node.at,
                format!("unknown type `{word}`"),
                format!("{guess} (for that value, write [\"{word}\"])"),
            );
            Types::ANY
        });
        Spec { required, ..Spec::of(types) }
    }

    fn spec_table(&mut self, node: &TomlNode, keys: &[&str]) -> Spec {
        self.check_keys(node, keys);
        let typed = node.get("type").map(|node| self.type_words(node)).unwrap_or_default();
        let pattern = node.get("pattern").and_then(|node| Some((self.text(Some(node))?, &node.at)));
        let spec = Spec {
            types: typed.types,
            required: self.flag(node.get("required")).unwrap_or(typed.required),
            values: self.values(node.get("values")),
            pattern: pattern.map(|(text, at)| self.pattern(text.into(), at)),
            format: node.get("format").and_then(|node| self.word(node, "format")),
            min: self.integer(node.get("min")),
            max: self.integer(node.get("max")),
            min_length: self.integer(node.get("min_length")),
            max_length: self.integer(node.get("max_length")),
            listed_in: node.get("in").and_then(|node| self.word(node, "set")),
            guard: Guard {
                secret: self.flag(node.get("secret")).unwrap_or_default(),
                forbid: self.each(node.get("forbid"), |reader, item| reader.word(item, "kind of text")),
                keep_last: self.integer(node.get("keep_last")),
            },
        };
        if spec.min.zip(spec.max).is_some_and(|(min, max)| min > max) {
            self.report(&node.at, "`min` is above `max`, so no value fits", "swap them");
        }
        if spec.min_length.zip(spec.max_length).is_some_and(|(min, max)| min > max) {
            self.report(&node.at, "`min_length` is above `max_length`, so no value fits", "swap them");
        }
        spec
    }

    fn values(&mut self, node: Option<&TomlNode>) -> Vec<Literal> {
        if let Some(node) = node.filter(|node| node.one_or_many().is_empty()) {
            self.report(
                &node.at,
                "no value fits an empty list",
                "list the values, or write a type such as \"any\"",
            );
        }
        self.each(node, |reader, item| {
            let literal = match &item.data {
                Data::Flag(flag) => Some(Literal::Flag(*flag)),
                Data::Integer(number) => Some(Literal::Integer(*number)),
                Data::Text(text) => Some(Literal::Text(text.clone())),
                _ => None,
            };
            reader.expected(literal, item, "text, a whole number, true or false", "[\"user\", \"bot\"]")
        })
    }
}

/// Infers the type of a spec that has no `type` from its other options.
fn implied_types(spec: &Spec) -> Types {
    match spec.values.iter().map(Literal::types).reduce(Types::union) {
        Some(types) => types,
        None if spec.pattern.is_some() || spec.format.is_some() => Types::STRING,
        None if spec.min_length.is_some() || spec.max_length.is_some() => Types::STRING,
        None if spec.min.is_some() || spec.max.is_some() => Types::NUMBER,
        None if spec.listed_in.is_some() => Types::STRING.union(Types::INTEGER),
        None => Types::ANY,
    }
}
