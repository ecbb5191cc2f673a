//! Writes the text of a drafted contract, one section after another.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use indexmap::IndexSet;

use super::form::ErrorForm;
use super::{Samples, likelihood};
use crate::authoring::layout::{self, IMPLICIT_SHAPE, ShapeText};
use crate::authoring::recognition::{self, MatchField};
use crate::authoring::stats::{FieldStats, SampleStats};
use crate::authoring::{roles, write};
use crate::contract::{CodeSets, Condition, Contracts, Literal, Masks, Path, Role, Spec, Types};
use crate::json::{JsonKind, Value};
use crate::model::Name;
use crate::model::text::{counted, printable};

/// What was learnt about one form.
struct LearntShape<'a> {
    form: &'a ErrorForm,
    samples: &'a Samples,
    stats: &'a SampleStats,
    /// The guessed roles, each with its field's path.
    roles: Vec<(Role, &'a str)>,
}

/// The draft for these errors. It must match neither `non_errors`, which the same input held, nor the envelopes
/// of the loaded `contracts`.
pub fn text(
    name: &str,
    forms: &BTreeMap<ErrorForm, Samples>,
    non_errors: &[Value],
    contracts: &Contracts,
) -> String {
    let stats_of = |samples: &Samples| {
        SampleStats::of(samples.by_signature.values().map(|sample| (sample.document.root(), sample.count)))
    };
    let stats: Vec<_> = forms.values().map(stats_of).collect();
    let mut shapes = Vec::new();
    for ((form, samples), stats) in forms.iter().zip(&stats) {
        shapes.push(LearntShape { form, samples, stats, roles: roles::guess(stats, form.container()) });
    }
    let errors = counted(stats.iter().map(|stats| stats.errors).sum(), "error");
    let file = format!("contracts/{name}.toml");
    let mut text = format!(
        "# A draft from {errors}. Read it over, save it as {file}, and run `errd contract lint {file}`.\nname = {}\n",
        write::string(name)
    );
    write_matching(&mut text, &shapes, non_errors, contracts);
    let mut written: Vec<_> = shapes.iter().map(LearntShape::text).collect();
    // The last shape takes every error that the others do not, so that one with a renamed key is reported.
    match &mut written[..] {
        [only] => {
            *only = ShapeText { name: IMPLICIT_SHAPE.into(), selectors: Vec::new(), ..std::mem::take(only) }
        }
        [.., last] => last.selectors.clear(),
        [] => {}
    }
    text.push_str(&layout::text(
        &written,
        "`required` marks what every error had. Drop it from fields that may be absent.",
    ));
    for path in shapes.iter().flat_map(|shape| &shape.samples.leaks).collect::<BTreeSet<_>>() {
        let path = printable(path);
        let _ = writeln!(
            text,
            "# {path} held a credential. If it is meant to, declare it with {{ secret = true }}."
        );
    }
    write_code_sets(&mut text, &shapes);
    write_examples(&mut text, &shapes);
    text
}

/// Writes `match`, `bound_match` and `ignore`.
fn write_matching(text: &mut String, shapes: &[LearntShape], non_errors: &[Value], contracts: &Contracts) {
    let mut strict = IndexSet::new();
    let mut loose = IndexSet::new();
    let mut ignored = IndexSet::new();
    let in_errors = |key: &str, json: &str| {
        let mut errors = shapes.iter().flat_map(LearntShape::roots);
        errors.any(|error| error.get(key).is_some_and(|value| value.raw() == json))
    };
    for shape in shapes {
        let is_own_key = |key: &str| shape.stats.fields.contains_key(key);
        let mut conditions: Vec<_> = shape.loose_conditions().into_iter().map(|it| (it, false)).collect();
        let mut condition = shape.match_condition();
        if condition.needed_paths().next().is_some() {
            recognition::exclude_other_contracts(&mut condition, contracts, is_own_key);
            conditions.push((condition, true));
        }
        for (mut condition, is_strict) in conditions {
            for &object in non_errors {
                if !condition.holds(object, &CodeSets::default()) {
                    continue;
                }
                match likelihood::success_marker(object) {
                    Some((key, json)) if !in_errors(key, json) => {
                        ignored.insert(ignore_condition(key, json, &condition));
                    }
                    _ => shape.exclude(&mut condition, object),
                }
            }
            (if is_strict { &mut strict } else { &mut loose }).insert(write::condition(&condition));
        }
    }
    text.push('\n');
    for (comment, key, conditions) in [
        (
            "How any source recognises these errors. Keep it loose, so that changes are reported.",
            "match",
            strict,
        ),
        ("What is enough on a source that is bound to this contract.", "bound_match", loose),
        ("Successes that look much like the errors.", "ignore", ignored),
    ] {
        if !conditions.is_empty() {
            let conditions = write::one_or_lines(conditions);
            let _ = writeln!(text, "# {comment}\n{}{key} = {conditions}", recognition::caveat(&conditions));
        }
    }
}

/// The condition for successes with this marker that `matching` would take for errors, such as
/// `{"code":0,"msg":"success"}`. It needs a key of the errors too, so that it spares other producers' objects.
fn ignore_condition(key: &str, json: &str, matching: &Condition) -> String {
    let marker = Path::join("", key);
    let mut tests = vec![(marker.as_str(), format!("[{json}]"))];
    if let Some(shared) = matching.needed_paths().find(|path| path.as_str() != marker) {
        tests.push((shared.as_str(), write::string("any")));
    }
    write::table(tests)
}

impl<'a> LearntShape<'a> {
    fn path(&self, role: Role) -> Option<Path> {
        self.roles.iter().find(|(own, _)| *own == role)?.1.parse().ok()
    }

    /// The sampled errors.
    fn roots(&self) -> impl Iterator<Item = Value<'a>> + use<'a> {
        self.samples.by_signature.values().map(|sample| sample.document.root())
    }

    fn subtype(&self, root: Value<'a>) -> Option<Value<'a>> {
        self.path(Role::Subtype)?.get(root).filter(|value| value.kind() != JsonKind::Null)
    }

    /// A role's values in one error. There are several if the envelope has a list of errors.
    fn names(&self, role: Role, root: Value<'a>) -> Vec<Name> {
        let mut names = Vec::new();
        if let Some(path) = self.path(role) {
            path.for_each(root, |value| names.extend(Masks::default().text(value).map(Name::from)));
        }
        names
    }

    /// The condition for `match`, from the fields that every error had.
    fn match_condition(&self) -> Condition {
        let always = self.stats.fields.iter().filter(|(_, field)| self.stats.is_in_every_error(field));
        let fields = always.map(|(path, field)| MatchField {
            path,
            is_top_level: field.parent.is_empty(),
            types: field.types,
            only_value: only_value(field),
            role: self.roles.iter().find(|(_, own)| *own == path).map(|(role, _)| *role),
        });
        recognition::condition(fields.collect(), true)
    }

    /// The conditions for `bound_match`: a short list of top-level keys, of which every sample has at least one.
    fn loose_conditions(&self) -> Vec<Condition> {
        let mut keys: Vec<Path> = Vec::new();
        for root in self.roots() {
            let is_present = |path: &Path| path.get(root).is_some();
            if keys.iter().any(is_present) {
                continue;
            }
            let by_role = self.roles.iter().map(|(_, path)| *path);
            let any = self.stats.fields.keys().map(Name::as_str);
            let candidates = self.form.container().into_iter().chain(by_role).chain(any);
            let top_level =
                candidates.filter(|path| self.stats.fields.get(*path).is_some_and(|it| it.parent.is_empty()));
            keys.extend(top_level.filter_map(|path| path.parse().ok()).find(is_present));
        }
        let condition = |path: Path| {
            let spec = Spec::of(self.stats.fields[path.as_str()].types);
            Condition::new(vec![(path, spec)])
        };
        keys.into_iter().map(condition).collect()
    }

    /// Narrows a condition so that it does not hold for an object that is no error. It asks for a key that every
    /// error has and the object lacks, or else for the absence of one that only the object has.
    fn exclude(&self, condition: &mut Condition, object: Value) {
        let top_level = self.stats.fields.iter().filter(|(_, field)| field.parent.is_empty());
        let mut always = top_level.filter(|(_, field)| self.stats.is_in_every_error(field));
        if let Some((path, _)) = always.find(|(_, field)| object.get(&field.key).is_none())
            && let Ok(path) = path.parse()
        {
            condition.0.push((path, Spec::of(Types::ANY)));
        } else {
            recognition::exclude(condition, object, |key| self.stats.fields.contains_key(key));
        }
    }

    fn text(&self) -> ShapeText {
        let mut settings = layout::role_lines(&self.roles);
        for role in [Role::Subtype, Role::RequestId] {
            if self.path(role).is_none() {
                settings.push(format!("# {role} = \"...\"   # no field looked like one"));
            }
        }
        let selectors = self.form.when().map(|when| format!("when = {when}")).into_iter().collect();
        ShapeText { name: self.form.name(), selectors, settings, fields: self.field_lines() }
    }

    fn field_lines(&self) -> Vec<String> {
        // The members of a nested object are declared only if it is the container, or leads to a field with a
        // role. Other objects are left free-form.
        let is_declared = |parent: &str| {
            let mut rests = self.roles.iter().filter_map(|(_, path)| path.strip_prefix(parent));
            parent.is_empty()
                || Some(parent.trim_end_matches("[]")) == self.form.container()
                || rests.any(|rest| rest.starts_with(['.', '[']))
        };
        // If a list has items of several types, declaring members would wrongly require all to be objects.
        let is_in_mixed_list = |path: &str| {
            let mut lists = path.match_indices("[]").map(|(end, _)| self.stats.fields.get(&path[..end]));
            lists.any(|list| list.is_none_or(|list| !list.types.lists_only_objects()))
        };
        let mut lines = Vec::new();
        for (path, field) in &self.stats.fields {
            if is_declared(&field.parent) && !is_in_mixed_list(path) {
                let types = if field.non_null == 0 { Types::ANY } else { field.types };
                lines.push(layout::field_line(
                    path,
                    &Spec { required: self.stats.is_required(field), ..Spec::of(types) },
                ));
            }
        }
        lines
    }
}

/// A field's value, if it was always the same string or boolean.
fn only_value(field: &FieldStats) -> Option<Literal> {
    if field.values.len() != 1 {
        return None;
    }
    match serde_json::from_str(field.values.first()?).ok()? {
        serde_json::Value::Bool(flag) => Some(Literal::Flag(flag)),
        serde_json::Value::String(text) => Some(Literal::Text(text.into())),
        _ => None,
    }
}

/// Writes `[categories]` and `[subtypes]`. Each subtype gets the categories and statuses that it came with.
fn write_code_sets(text: &mut String, shapes: &[LearntShape]) {
    let mut subtypes = BTreeMap::<Name, (BTreeSet<Name>, BTreeSet<Name>)>::new();
    let mut categories = BTreeSet::new();
    for shape in shapes {
        for root in shape.roots() {
            let category = shape.names(Role::Category, root);
            for subtype in shape.names(Role::Subtype, root) {
                let (under, statuses) = subtypes.entry(subtype).or_default();
                under.extend(category.clone());
                statuses.extend(shape.names(Role::Status, root));
            }
            categories.extend(category);
        }
    }
    if !categories.is_empty() {
        text.push_str("\n[categories]\n");
    }
    for category in &categories {
        let _ = writeln!(text, "{} = {{}}", write::key(category));
    }
    if !subtypes.is_empty() {
        text.push_str("\n# A closed set: any other is drift, unless open = [\"subtypes\"] is set at the top.\n[subtypes]\n");
    }
    for (name, (under, statuses)) in subtypes {
        let category =
            (!under.is_empty()).then(|| write::one_or_list(under.iter().map(|it| write::string(it))));
        let status = (!statuses.is_empty()).then(|| write::one_or_list(statuses.iter().map(Name::to_string)));
        let entry = match (category, status) {
            (Some(category), None) => category,
            (category, status) => write::table(
                [("category", category), ("status", status)]
                    .into_iter()
                    .filter_map(|(key, value)| Some((key, value?))),
            ),
        };
        let _ = writeln!(text, "{} = {entry}", write::key(&name));
    }
}

/// Writes each shape's shortest sample as an example, and a copy with a new code, which must raise a finding.
fn write_examples(text: &mut String, shapes: &[LearntShape]) {
    text.push_str("\n# Linting the contract runs these.");
    for shape in shapes {
        let shortest = shape.roots().min_by_key(|root| (shape.subtype(*root).is_none(), root.raw().len()));
        let Some(root) = shortest else { continue };
        let _ = writeln!(text, "\n[[examples]]\ninput = {}", write::string(root.raw()));
        let Some(code) = shape.subtype(root) else { continue };
        // A field that `match` needs to have one value cannot take a new one.
        if code.as_str().is_some_and(roles::says_failure) {
            continue;
        }
        let mut changed = root.raw().to_owned();
        changed.replace_range(
            code.span(),
            if code.kind() == JsonKind::String { "\"a_new_code\"" } else { "987654321" },
        );
        let _ = writeln!(
            text,
            "\n[[examples]]\ninput = {}\nfindings = [\"undeclared_subtype\"]",
            write::string(&changed)
        );
    }
}
