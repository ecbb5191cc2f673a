//! Reads shapes and their checks.

use strum::VariantArray;

use super::ContractReader;
use crate::contract::mistake::suggest;
use crate::contract::shape::{ShapeField, TextForm};
use crate::contract::tree::TomlNode;
use crate::contract::{Check, CodeSets, OrderedMap, Path, Pattern, Role, Set, Shape};

/// What a contract may say for all its JSON shapes at once, besides the roles.
const SHARED_KEYS: [&str; 5] = ["fields", "checks", "request_id_in", "categories", "open"];
pub const OWN_KEYS: [&str; 4] = ["when", "pattern", "logfmt", "raise"];
pub const CHECK_KEYS: [&str; 6] = ["when", "unless", "require", "raise", "path", "message"];
/// The shape of a contract that names none.
const ONLY_SHAPE: &str = "json";

pub fn shared_keys() -> impl Iterator<Item = &'static str> {
    Role::VARIANTS.iter().map(Into::into).chain(SHARED_KEYS)
}

impl ContractReader<'_> {
    pub(super) fn shapes(&mut self, root: &TomlNode, catalogs: &CodeSets) -> Vec<Shape> {
        let keys: Vec<_> = shared_keys().chain(OWN_KEYS).collect();
        let mut shapes = Vec::new();
        for (name, node) in
            self.entries(root.get("shapes")).into_iter().filter(|(_, node)| !node.is_removal())
        {
            self.known_keys(node, &keys);
            let shape = self.shape(name, Some(node), root, catalogs);
            let takes_rest = |shape: &Shape| shape.text.is_none() && shape.when.is_empty();
            if let Some(other) = shapes.iter().find(|other| takes_rest(other) && takes_rest(&shape)) {
                let problem = format!("no envelope can have this shape: `{}` takes them all", other.name);
                self.fault(&node.key_at, problem, "give one of the two a `when`");
            }
            shapes.push(shape);
        }
        let takes_json = root.get("match").or(root.get("bound_match")).is_some();
        if shapes.iter().all(|shape| shape.text.is_some()) && (takes_json || shapes.is_empty()) {
            shapes.insert(0, self.shape(ONLY_SHAPE, None, root, catalogs));
        }
        shapes.sort_by_key(|shape| (shape.text.is_some(), shape.when.is_empty()));
        shapes
    }

    fn shape(&mut self, name: &str, node: Option<&TomlNode>, root: &TomlNode, catalogs: &CodeSets) -> Shape {
        let own = |key: &str| node?.get(key);
        let text = node.and_then(|node| self.text_form(node, catalogs));
        // A line of text has none of the paths that the contract gives for its JSON.
        let shared = |key: &str| root.get(key).filter(|_| text.is_none());

        let roles = std::array::from_fn(|index| {
            let key: &str = Role::VARIANTS[index].into();
            match own(key).or(shared(key)) {
                Some(node) => self.each(Some(node), Self::named_path),
                None => text.as_ref().and_then(|_| key.parse().ok()).into_iter().collect(),
            }
        });
        let (mut fields, mut checks) = (OrderedMap::default(), OrderedMap::default());
        for layer in [shared("fields"), own("fields")] {
            fields.extend(self.fields(layer).into_iter().map(|field| (field.0.as_str().into(), field)));
        }
        for (name, node) in [self.entries(shared("checks")), self.entries(own("checks"))].concat() {
            match node.is_removal() {
                true => checks.shift_remove(name),
                false => checks.insert(name.clone(), self.check(node)),
            };
        }
        let mut shape = Shape {
            name: name.into(),
            when: self.conditions(own("when")),
            raise: self.named_rule(own("raise")),
            embedded_ids: self.embedded_ids(own("request_id_in").or(shared("request_id_in"))),
            catalogs: node.map_or_else(|| catalogs.clone(), |node| self.shape_catalogs(node, catalogs)),
            own_categories: own("categories").is_some(),
            text,
            roles,
            fields,
            checks,
            tree: ShapeField::default(),
            guards: Vec::new(),
        };
        for &role in Role::VARIANTS {
            let key: &str = role.into();
            if let Some(node) = own(key).or(root.get(key).filter(|_| shape.text.is_none())) {
                self.role_must_be_a_field(node, &shape);
            }
        }
        shape.prepare();
        shape
    }

    /// A path that is nearly a declared field's is a slip that would leave the role empty for ever.
    fn role_must_be_a_field(&mut self, node: &TomlNode, shape: &Shape) {
        let Some(path) = node.as_text().filter(|path| !shape.fields.contains_key(*path)) else { return };
        let near = shape.fields.keys().filter(|field| strsim::damerau_levenshtein(field, path) == 1);
        if near.clone().next().is_some() {
            self.fault(
                &node.at,
                format!("`{path}` is not among the fields"),
                suggest(path, near.map(|it| it.as_str())),
            );
        }
    }

    fn shape_catalogs(&mut self, node: &TomlNode, shared: &CodeSets) -> CodeSets {
        let mut catalogs = shared.clone();
        if node.get("categories").is_some() {
            catalogs.categories.entries = self.catalog(node, Set::Categories, shared).entries;
        }
        self.open_sets(node, &mut catalogs);
        catalogs
    }

    fn text_form(&mut self, node: &TomlNode, catalogs: &CodeSets) -> Option<TextForm> {
        let logfmt = self.flag(node.get("logfmt")).unwrap_or_default();
        let Some(pattern) = node.get("pattern") else {
            if logfmt {
                self.fault(
                    &node.key_at,
                    "`logfmt` needs a `pattern`",
                    "add one that picks the lines to read",
                );
            }
            return None;
        };
        let written = self.text(Some(pattern))?;
        let subtypes: Vec<_> = catalogs.subtypes.names().map(regex::escape).collect();
        let expanded = written.replace("{subtypes}", &format!("(?:{})", subtypes.join("|")));
        Some(TextForm { pattern: self.pattern(expanded, &pattern.at), written: written.into(), logfmt })
    }

    fn embedded_ids(&mut self, node: Option<&TomlNode>) -> Vec<(Path, Pattern)> {
        let entries = self.by_path(node).into_iter().filter_map(|(path, node)| {
            let text = self.text(Some(node))?;
            Some((path, self.pattern(text.into(), &node.at)))
        });
        entries.collect()
    }

    fn check(&mut self, node: &TomlNode) -> Check {
        self.known_keys(node, &CHECK_KEYS);
        if node.get("require").or(node.get("raise")).is_none() {
            self.fault(&node.key_at, "this check does nothing", "add `require`, or the rule to `raise`");
        }
        Check {
            when: self.conditions(node.get("when")),
            unless: self.conditions(node.get("unless")),
            require: self.condition(node.get("require")),
            raise: self.named_rule(node.get("raise")),
            path: node.get("path").and_then(|node| self.named_path(node)),
            message: self.text(node.get("message")).map(Into::into),
        }
    }
}
