//! Turns forms into a contract's shapes: finds their roles and codes, merges the alike ones, and names them.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde_json::Value as Json;

use super::form::{Form, FormField};
use super::responses::{ANY_STATUS, Statuses};
use crate::authoring::roles;
use crate::authoring::stats::{FieldStats, SampleStats};
use crate::contract::{Literal, OrderedMap, Role, Types};
use crate::limits::NAME_BYTES;
use crate::model::Name;

/// The name of a schema that the document writes in place.
const UNNAMED: &str = "error";

pub struct ImportedShape {
    pub name: String,
    pub form: Form,
    pub roles: Vec<(Role, Name)>,
    /// The subtypes that the document names for this shape, each with the statuses of its responses.
    pub subtypes: BTreeMap<Name, Statuses>,
    /// Whether the shape has a subtype, and the document allows other values for it.
    pub is_open: bool,
}

impl ImportedShape {
    pub fn field(&self, role: Role) -> Option<&FormField> {
        let (_, path) = self.roles.iter().find(|(own, _)| *own == role)?;
        self.form.fields.iter().find(|field| field.path == path)
    }

    /// Whether the two check the same things, apart from their subtypes and statuses.
    fn is_like(&self, other: &Self) -> bool {
        let has = |field: &FormField| {
            other.form.fields.iter().any(|it| it.path == field.path && it.spec == field.spec)
        };
        self.form.fields.len() == other.form.fields.len()
            && self.form.is_closed == other.form.is_closed
            && self.is_open == other.is_open
            && self.roles == other.roles
            && self.form.fields.iter().all(has)
    }
}

/// The shapes for these forms, in the order of their names.
///
/// Each named schema stays a shape of its own unless it is an exact copy, so that a new schema renames no shape
/// and `errd contract diff` can pair the shapes of two imports.
pub fn of_forms(mut forms: Vec<Form>) -> Vec<ImportedShape> {
    forms.sort_by_cached_key(|form| (form.name.is_none(), form.name.clone(), form.statuses.first().cloned()));
    let listed = listed_values(&forms);
    let mut shapes: Vec<ImportedShape> = Vec::new();
    for form in forms {
        let new = shape_of(form, &listed);
        let is_same = |old: &&mut ImportedShape| {
            (old.name == new.name || old.subtypes.keys().eq(new.subtypes.keys())) && old.is_like(&new)
        };
        let Some(old) = shapes.iter_mut().find(is_same) else {
            shapes.push(new);
            continue;
        };
        old.form.statuses.extend(new.form.statuses);
        for (subtype, statuses) in new.subtypes {
            old.subtypes.entry(subtype).or_default().extend(statuses);
        }
    }
    make_names_unique(&mut shapes);
    shapes
}

/// Every subtype, with the statuses that it may come with. No statuses means any.
pub fn subtypes(shapes: &[ImportedShape]) -> BTreeMap<Name, Statuses> {
    let mut all = BTreeMap::<Name, Statuses>::new();
    for (subtype, statuses) in shapes.iter().flat_map(|shape| &shape.subtypes) {
        all.entry(subtype.clone()).or_default().extend(statuses.iter().cloned());
    }
    // A response whose code may be any text may have one of these codes too.
    let free = shapes.iter().filter(|shape| shape.is_open);
    let free: Statuses = free.flat_map(|shape| shape.form.statuses.iter().cloned()).collect();
    for statuses in all.values_mut() {
        statuses.extend(free.iter().cloned());
        if statuses.contains(ANY_STATUS) {
            statuses.clear();
        }
    }
    all
}

fn shape_of(mut form: Form, listed: &HashMap<Name, BTreeSet<Name>>) -> ImportedShape {
    let roles = guess_roles(&form, listed);
    let subtype = roles.iter().find(|(role, _)| *role == Role::Subtype);
    let field = subtype.and_then(|(_, path)| form.fields.iter_mut().find(|field| field.path == path));
    let (names, is_open) = field.map(take_subtypes).unwrap_or_default();
    let subtypes = names.into_iter().map(|name| (name, form.statuses.clone())).collect();
    // `io.k8s.meta.v1.Status` becomes `Status`.
    let name = form.name.as_deref().and_then(|name| name.rsplit('.').next()).unwrap_or_default();
    let name: String =
        name.chars().filter(|it| it.is_alphanumeric() || "_-".contains(*it)).take(48).collect();
    ImportedShape {
        name: if name.is_empty() { UNNAMED.into() } else { name },
        form,
        roles,
        subtypes,
        is_open,
    }
}

/// The values that a subtype's field lists, and whether it allows others.
///
/// The values move from the field to the set of subtypes, so that a new one is `undeclared_subtype`. In an
/// array they stay too, because only the first item's code is looked up in the set.
fn take_subtypes(field: &mut FormField) -> (Vec<Name>, bool) {
    let name = |value: &Literal| match value {
        Literal::Text(text) => text.clone(),
        other => other.to_string().into(),
    };
    let names: Vec<Name> = field.spec.values.iter().map(name).collect();
    // A record keeps only the start of a longer name, which the set would not have.
    if names.iter().any(|name| name.len() > NAME_BYTES) {
        return (Vec::new(), true);
    }
    if names.is_empty() {
        return (field.tags.iter().map(Name::from).collect(), true);
    }
    if !field.path.contains("[]") {
        field.spec.values.clear();
    }
    (names, false)
}

/// Adds a status, and if need be a number, to each name that an earlier shape has.
fn make_names_unique(shapes: &mut [ImportedShape]) {
    let mut taken = BTreeSet::new();
    for shape in shapes {
        let with_status =
            format!("{}_{}", shape.name, shape.form.statuses.first().map_or("", String::as_str));
        let numbered = (2..).map(|number| format!("{with_status}_{number}"));
        let mut candidates = [shape.name.clone(), with_status.clone()].into_iter().chain(numbered);
        shape.name = candidates.find(|name| taken.insert(name.clone())).unwrap_or_default();
    }
}

/// The values that all forms together list at each path, as JSON. A code is often a `const` in each form, and
/// only the forms together show that it varies.
fn listed_values(forms: &[Form]) -> HashMap<Name, BTreeSet<Name>> {
    let mut listed = HashMap::<Name, BTreeSet<Name>>::new();
    for field in forms.iter().flat_map(|form| &form.fields) {
        let values = field.spec.values.iter().map(|value| Name::from(value.to_string()));
        listed.entry(field.path.clone()).or_default().extend(values);
    }
    listed
}

/// Guesses the roles as `learn` does, from statistics that a log of these errors might have given.
fn guess_roles(form: &Form, listed: &HashMap<Name, BTreeSet<Name>>) -> Vec<(Role, Name)> {
    const ERRORS: u64 = 4;
    let mut stats = SampleStats::assumed(OrderedMap::default(), ERRORS);
    // Deeper fields mostly belong to some resource that the error includes, which has ids and codes of its own.
    let is_near = |field: &&FormField| {
        let levels = field.position.iter().filter(|&&index| index != usize::MAX).count();
        !field.key.is_empty()
            && (levels <= 2 || field.is_always_present || field.parent.ends_with("extensions"))
    };
    for field in form.fields.iter().filter(is_near) {
        let present = if field.is_always_present { ERRORS } else { ERRORS - 1 };
        let values = if field.spec.values.is_empty() {
            typical_value(field, form).map(|value| Name::from(value.to_string())).into_iter().collect()
        } else {
            listed[&field.path].clone()
        };
        let FormField { key, parent, .. } = field.clone();
        let seen = FieldStats { key, parent, types: field.spec.types, present, non_null: present, values };
        stats.fields.insert(field.path.clone(), seen);
    }
    let is_flat =
        roles::is_flat(form.fields.iter().filter(|it| it.parent.is_empty()).map(|it| it.key.as_str()));
    let container = roles::CONTAINERS.into_iter().find(|key| !is_flat && stats.fields.contains_key(*key));
    let mut roles: Vec<(Role, Name)> =
        roles::guess(&stats, container).into_iter().map(|(role, path)| (role, path.into())).collect();

    // A discriminator's values are the codes, unless the document lists others.
    let has_listed_subtype = roles.iter().any(|(role, path)| {
        *role == Role::Subtype && form.fields.iter().any(|it| it.path == path && !it.spec.values.is_empty())
    });
    let tagged = form.fields.iter().find(|field| !field.tags.is_empty() && field.position.len() <= 2);
    if !has_listed_subtype && let Some(tagged) = tagged {
        roles.retain(|(role, path)| *role != Role::Subtype && *path != tagged.path);
        roles.push((Role::Subtype, tagged.path.clone()));
    }
    roles
}

/// A value that a field without listed values is likely to have. Text that is no code is a phrase.
///
/// ```text
/// code: string                       "a_code"
/// error: string, beside a message    "a_code"
/// error: string, alone               "some text", unless the document's example is a code
/// status: integer                    404
/// ```
fn typical_value(field: &FormField, form: &Form) -> Option<Json> {
    let key = roles::normalize_key(&field.key);
    let key = key.as_str();
    let types = field.spec.types;
    if types.covers(Types::STRING) {
        let is_message = |field: &FormField| roles::MESSAGES.contains(&&*roles::normalize_key(&field.key));
        let has_other_message =
            form.fields.iter().any(|it| it.parent == field.parent && it.key != key && is_message(it));
        let example = field.example.as_ref().and_then(Json::as_str);
        let shows_code = example.is_some_and(|text| {
            text.contains('_') && !text.contains(|it: char| it == ' ' || it.is_numeric())
        });
        let is_code = match key {
            "id" | "name" => shows_code,
            "error" | "err" | "reason" => {
                shows_code || (has_other_message && example.is_none_or(|it| !it.contains(' ')))
            }
            _ => roles::CODES.contains(&key) || roles::CATEGORIES.contains(&key),
        };
        return Some(if is_code { "a_code" } else { "some text" }.into());
    }
    if types.covers(Types::INTEGER) {
        let usual = if key != "code" && roles::STATUSES.contains(&key) { 404 } else { 1001 };
        return Some(field.example.as_ref().and_then(Json::as_i64).unwrap_or(usual).into());
    }
    types.covers(Types::BOOLEAN).then_some(true.into())
}
