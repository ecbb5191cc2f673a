//! Reads shapes and their checks.

use strum::VariantArray;

use super::ContractReader;
use crate::contract::diagnostic::suggest;
use crate::contract::shape::{ShapeField, TextForm};
use crate::contract::tree::TomlNode;
use crate::contract::{Check, CodeSets, OrderedMap, Path, Pattern, Role, SetKind, Shape};

/// Keys that may be in a shape, or at the top level to apply to all JSON shapes. The roles are such keys too.
const SHARED_KEYS: [&str; 6] = ["fields", "checks", "request_id_in", "categories", "open", "extract"];
/// Keys that only a shape may have.
pub const OWN_KEYS: [&str; 10] = [
    "when",
    "for_subtypes",
    "preferred_for",
    "for_statuses",
    "pattern",
    "logfmt",
    "raise",
    "distinctive",
    "each",
    "default_subtype",
];
pub const CHECK_KEYS: [&str; 6] = ["when", "unless", "require", "raise", "path", "message"];
/// The name of the JSON shape that a contract gets if it lists none.
const IMPLICIT_SHAPE: &str = "json";

pub fn shared_keys() -> impl Iterator<Item = &'static str> {
    Role::VARIANTS.iter().map(Into::into).chain(SHARED_KEYS)
}

impl ContractReader<'_> {
    pub(super) fn shapes(&mut self, root: &TomlNode, code_sets: &CodeSets) -> Vec<Shape> {
        let keys: Vec<_> = shared_keys().chain(OWN_KEYS).collect();
        let may_overlap = root.get("closest_shape").is_some_and(|node| !node.is_removal());
        let mut shapes = Vec::new();
        for (name, node) in
            self.entries(root.get("shapes")).into_iter().filter(|(_, node)| !node.is_removal())
        {
            self.check_keys(node, &keys);
            let shape = self.shape(name, Some(node), root, code_sets);
            let is_fallback = |shape: &Shape| shape.text.is_none() && shape.when.is_empty();
            let selector =
                ["for_subtypes", "preferred_for", "for_statuses"].iter().find_map(|key| node.get(key));
            if !may_overlap && let Some(listed) = selector {
                let help = "add closest_shape = true at the top, or pick the shape with `when`";
                self.report(&listed.key_at, "this key needs `closest_shape`", help);
            }
            if !may_overlap
                && let Some(other) = shapes.iter().find(|other| is_fallback(other) && is_fallback(&shape))
            {
                let problem = format!("no envelope can have this shape: `{}` takes them all", other.name);
                self.report(&node.key_at, problem, "give one of the two a `when`");
            }
            shapes.push(shape);
        }
        let has_json =
            root.get("match").or(root.get("distinctive_match")).or(root.get("bound_match")).is_some();
        if shapes.iter().all(|shape| shape.text.is_some()) && (has_json || shapes.is_empty()) {
            shapes.insert(0, self.shape(IMPLICIT_SHAPE, None, root, code_sets));
        }
        shapes.sort_by_key(|shape| (shape.text.is_some(), shape.when.is_empty()));
        shapes
    }

    /// Reads one shape from its table `node` and the shared keys in `root`. The implicit shape has no table.
    fn shape(&mut self, name: &str, node: Option<&TomlNode>, root: &TomlNode, code_sets: &CodeSets) -> Shape {
        let own = |key: &str| node?.get(key);
        let text = node.and_then(|node| self.text_form(node, code_sets));
        // The top-level keys describe JSON, so a text shape does not inherit them.
        let is_text = text.is_some();
        let shared = |key: &str| if is_text { None } else { root.get(key) };

        let roles = std::array::from_fn(|index| {
            let key: &str = Role::VARIANTS[index].into();
            match own(key).or(shared(key)) {
                Some(node) => self.each(Some(node), Self::named_path),
                // In a text shape, the group or pair with a role's name has that role by default.
                None if is_text => key.parse().into_iter().collect(),
                None => Vec::new(),
            }
        });
        let mut fields = OrderedMap::default();
        for layer in [shared("fields"), own("fields")] {
            fields.extend(self.fields(layer).into_iter().map(|field| (field.0.as_str().into(), field)));
        }
        let mut checks = OrderedMap::default();
        for (name, node) in [self.entries(shared("checks")), self.entries(own("checks"))].concat() {
            if node.is_removal() {
                checks.shift_remove(name);
            } else {
                checks.insert(name.clone(), self.check(node));
            }
        }
        let mut shape = Shape {
            name: name.into(),
            when: self.conditions(own("when")),
            for_subtypes: self.names(own("for_subtypes")),
            preferred_for: self.names(own("preferred_for")),
            for_statuses: self.statuses(own("for_statuses")),
            default_subtype: self.text(own("default_subtype")).map(Into::into),
            each: own("each").and_then(|node| self.named_path(node)),
            extracts: self.extracts(own("extract").or(shared("extract"))),
            raise: self.named_rule(own("raise")),
            embedded_ids: self.embedded_ids(own("request_id_in").or(shared("request_id_in"))),
            code_sets: node.map_or_else(|| code_sets.clone(), |node| self.shape_code_sets(node, code_sets)),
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
            if let Some(node) = own(key).or(shared(key)) {
                self.check_role_for_typo(node, &shape);
            }
        }
        shape.prepare();
        shape
    }

    /// Reports a role's path that is one edit away from a declared field, such as `error.cod` for
    /// `error.code`. It is almost surely a typo, which would silently leave the role empty in every record.
    fn check_role_for_typo(&mut self, node: &TomlNode, shape: &Shape) {
        let Some(path) = node.as_text().filter(|path| !shape.fields.contains_key(*path)) else { return };
        let near = shape.fields.keys().filter(|field| strsim::damerau_levenshtein(field, path) == 1);
        if near.clone().next().is_some() {
            self.report(
                &node.at,
                format!("`{path}` is not among the fields"),
                suggest(path, near.map(|it| it.as_str())),
            );
        }
    }

    fn shape_code_sets(&mut self, node: &TomlNode, shared: &CodeSets) -> CodeSets {
        let mut code_sets = shared.clone();
        if node.get("categories").is_some() {
            code_sets.categories = self.code_set(node, SetKind::Categories, shared);
            code_sets.categories.open = shared.categories.open;
        }
        self.open_sets(node, &mut code_sets);
        code_sets
    }

    fn text_form(&mut self, node: &TomlNode, code_sets: &CodeSets) -> Option<TextForm> {
        let logfmt = self.flag(node.get("logfmt")).unwrap_or_default();
        let Some(pattern) = node.get("pattern") else {
            let help = "add one that picks the lines to read";
            if logfmt {
                self.report(&node.key_at, "`logfmt` needs a `pattern`", help);
            }
            if node.get("distinctive").is_some() {
                self.report(&node.key_at, "`distinctive` needs a `pattern`", help);
            }
            return None;
        };
        let written = self.text(Some(pattern))?;
        let mut expanded = written.to_owned();
        if written.contains("{subtypes}") {
            let subtypes: Vec<_> = code_sets.subtypes.names().map(regex::escape).collect();
            expanded = written.replace("{subtypes}", &format!("(?:{})", subtypes.join("|")));
        }
        let phrases = self.phrases(node);
        Some(TextForm {
            pattern: self.pattern(expanded, &pattern.at),
            written: written.into(),
            logfmt,
            phrases,
        })
    }

    fn embedded_ids(&mut self, node: Option<&TomlNode>) -> Vec<(Path, Pattern)> {
        let entries = self.by_path(node).into_iter().filter_map(|(path, node)| {
            let text = self.text(Some(node))?;
            Some((path, self.pattern(text.into(), &node.at)))
        });
        entries.collect()
    }

    fn check(&mut self, node: &TomlNode) -> Check {
        self.check_keys(node, &CHECK_KEYS);
        if node.get("require").or(node.get("raise")).is_none() {
            self.report(&node.key_at, "this check does nothing", "add `require`, or the rule to `raise`");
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
