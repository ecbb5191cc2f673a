//! Reads the keys that belong to a whole contract.

use std::collections::BTreeMap;
use std::sync::Arc;

use strum::VariantArray;

use super::{ContractReader, shape};
use crate::contract::diagnostic::{ContractFile, suggest};
use crate::contract::tree::TomlNode;
use crate::contract::{AdHoc, Condition, Contract, Contracts, Example, Role, SetKind, Shape};
use crate::model::time::Period;
use crate::model::{Level, Name, Rule};

pub const KEYS: [&str; 25] = [
    "name",
    "description",
    "extends",
    "default",
    "commands",
    "match",
    "bound_match",
    "ignore",
    "subtypes",
    "codes",
    "default_subtype",
    "placeholder_ids",
    "forbid_new_top_level_fields",
    "ad_hoc",
    "rules",
    "accept",
    "shapes",
    "closest_shape",
    "examples",
    "distinctive_match",
    "evidence",
    "lenient",
    "id_header",
    "nearby",
    "default_category",
];

impl ContractReader<'_> {
    /// Reads a whole contract. `root` is the merged tree of the files in `layers`.
    pub fn contract(&mut self, root: &TomlNode, layers: Vec<Arc<ContractFile>>) -> Contract {
        self.check_keys(root, &KEYS.into_iter().chain(shape::shared_keys()).collect::<Vec<_>>());
        let code_sets = self.code_sets(root);
        let shapes = self.shapes(root, &code_sets);
        let nearby = self.nearby_patterns(root.get("nearby"));
        let contract = Contract {
            name: self.name(root),
            description: self.text(root.get("description")).unwrap_or_default().into(),
            default: self.flag(root.get("default")).unwrap_or(true),
            commands: self.names(root.get("commands")),
            matches: self.matches(root.get("match")),
            distinctive_matches: self.matches(root.get("distinctive_match")),
            evidence: self.conditions(root.get("evidence")),
            lenient: self.flag(root.get("lenient")).unwrap_or_default(),
            id_headers: self.names(root.get("id_header")),
            default_category: self.text(root.get("default_category")).map(Name::from),
            bound_matches: self.matches(root.get("bound_match")),
            ignore: self.matches(root.get("ignore")),
            default_subtype: self.text(root.get("default_subtype")).map(Name::from),
            placeholder_ids: self.names(root.get("placeholder_ids")),
            closed_top_level: self.flag(root.get("forbid_new_top_level_fields")).unwrap_or_default(),
            closest_shape: self.flag(root.get("closest_shape")).unwrap_or_default(),
            ad_hoc: root.get("ad_hoc").and_then(|node| self.ad_hoc(node)),
            levels: self.levels(root.get("rules")),
            accepted: self.accepted(root.get("accept")),
            spans_lines: !nearby.is_empty() || shapes.iter().any(Shape::is_distinctive),
            shapes,
            nearby,
            examples: self.each(root.get("examples"), Self::example),
            code_sets,
            layers,
        };
        self.check_usable(root, &contract);
        contract
    }

    fn name(&mut self, root: &TomlNode) -> Name {
        let Some(node) = root.get("name") else {
            self.report(&root.at, "the contract has no name", "add a first line such as name = \"billing\"");
            return Name::default();
        };
        let Some(name) = self.text(Some(node)) else { return Name::default() };
        if !Contracts::is_name(name) {
            self.report(&node.at, "this cannot be a name", "use up to 64 letters, digits, dots, `-` and `_`");
        }
        name.into()
    }

    /// Reads `match`, `bound_match` or `ignore`. Each condition must require at least one field.
    fn matches(&mut self, node: Option<&TomlNode>) -> Vec<Condition> {
        self.each(node, |reader, item| {
            let before = reader.diagnostics.len();
            let condition = reader.condition(Some(item));
            if condition.needed_paths().next().is_none() && reader.diagnostics.len() == before {
                reader.report(
                    &item.at,
                    "this would match nearly every object",
                    "name a field that must be present",
                );
            }
            Some(condition)
        })
    }

    /// Reports a contract that can match nothing, or that has a code set but no field to check against it.
    fn check_usable(&mut self, root: &TomlNode, contract: &Contract) {
        let has_json = contract.json_shapes().next().is_some();
        if has_json && contract.conditions(true).next().is_none() {
            let help =
                "add a line such as match = { \"error.code\" = \"string\" }, or `extends` for an overlay";
            self.report(root.get("name").map_or(&root.at, |name| &name.at), "no envelope can match", help);
        }
        for (set, role) in [(SetKind::Subtypes, Role::Subtype), (SetKind::Codes, Role::Code)] {
            if let Some(node) = root.get(&set.to_string())
                && contract.shapes.iter().all(|shape| shape.paths(role).is_empty())
            {
                let help = format!("say which field holds it, as in {role} = \"error.code\"");
                self.report(&node.key_at, format!("no field is checked against these {set}"), help);
            }
        }
    }

    fn ad_hoc(&mut self, node: &TomlNode) -> Option<AdHoc> {
        self.check_keys(node, &["prefix", "deadline"]);
        let deadline = node.get("deadline").and_then(|node| {
            let period = node.as_text().and_then(|text| text.parse::<Period>().ok());
            self.expected(period, node, "a duration", "\"7d\"")
        });
        let prefix = node.get("prefix").and_then(TomlNode::as_text).filter(|prefix| !prefix.is_empty());
        let prefix = self.expected(prefix, node, "a `prefix`", "{ prefix = \"tmp_\", deadline = \"7d\" }")?;
        Some(AdHoc { prefix: prefix.into(), deadline })
    }

    fn levels(&mut self, node: Option<&TomlNode>) -> BTreeMap<Rule, Option<Level>> {
        let levels = self.entries(node).into_iter().filter_map(|(rule, node)| {
            let rule = self.rule(rule, &node.key_at);
            let word = self.text(Some(node))?;
            let level = word.parse().ok();
            if level.is_none() && word != "off" {
                let words = Level::VARIANTS.iter().map(Into::into).chain(["off"]);
                self.report(&node.at, format!("unknown level `{word}`"), suggest(word, words));
            }
            Some((rule?, level))
        });
        levels.collect()
    }

    fn accepted(&mut self, node: Option<&TomlNode>) -> BTreeMap<Rule, Vec<Name>> {
        let entries = self.entries(node).into_iter();
        entries
            .filter_map(|(rule, node)| Some((self.rule(rule, &node.key_at)?, self.names(Some(node)))))
            .collect()
    }

    fn example(&mut self, node: &TomlNode) -> Option<Example> {
        let roles = [Role::Category, Role::Subtype, Role::Code, Role::RequestId];
        let keys = ["input", "findings", "shape", "status", "exit_code", "record"];
        self.check_keys(node, &[&keys[..], &roles.map(<&str>::from)].concat());
        let mut values = Vec::new();
        for role in roles {
            values.extend(self.names(node.get(role.into())).into_iter().map(|name| (role, name)));
        }
        let input =
            self.expected(node.get("input"), node, "an `input`", "input = '{\"error\": \"boom\"}'")?;
        Some(Example {
            input: self.text(Some(input))?.into(),
            findings: self.each(node.get("findings"), |reader, item| reader.named_rule(Some(item))),
            shape: self.text(node.get("shape")).map(Name::from),
            values,
            status: self.integer(node.get("status")),
            exit_code: self.integer(node.get("exit_code")),
            record: self.flag(node.get("record")).unwrap_or(true),
            at: input.key_at.clone(),
        })
    }
}
