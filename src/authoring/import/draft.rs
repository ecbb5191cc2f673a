//! Writes the text of an imported contract, from `match` to the set of subtypes.

use std::fmt::Write;

use indexmap::IndexSet;

use super::form::FormField;
use super::responses::{ANY_STATUS, Statuses};
use super::shapes::{self, ImportedShape};
use crate::authoring::layout::{self, ShapeText};
use crate::authoring::recognition::{self, MatchField};
use crate::authoring::{roles, write};
use crate::contract::{Contracts, Role};

/// Keys that successes and ordinary log lines have too, as `normalize_key` spells them.
const COMMONPLACE: [&str; 13] = [
    "id",
    "name",
    "type",
    "kind",
    "status",
    "ok",
    "success",
    "data",
    "meta",
    "timestamp",
    "time",
    "path",
    "url",
];

/// `others` are the contracts whose envelopes this one must not match.
pub fn text(shapes: &[ImportedShape], others: &Contracts) -> String {
    let mut text = String::new();
    let matches: IndexSet<String> =
        shapes.iter().filter_map(|shape| match_condition(shape, others)).collect();
    if matches.is_empty() {
        text.push_str("\n# These errors are too plain to recognise among others, so bind their source to this contract.\n");
    } else {
        let matches = write::one_or_lines(matches);
        let caveat = recognition::caveat(&matches);
        let _ = writeln!(text, "\n# How any source recognises these errors.\n{caveat}match = {matches}");
    }
    let keys: IndexSet<&str> = shapes.iter().flat_map(telling_keys).collect();
    let has_key = keys.iter().map(|&key| write::table([(key, write::string("any"))]));
    let has_tag = shapes.iter().filter_map(|shape| tag_condition(shape, &keys));
    let tests = write::one_or_lines(has_key.chain(has_tag).collect::<IndexSet<_>>());
    let _ =
        writeln!(text, "# What is enough on a source that is bound to this contract.\nbound_match = {tests}");

    if shapes.len() > 1 {
        text.push_str("\n# An error is right if it fits any shape.\nclosest_shape = true\n");
    }
    if shapes.iter().all(|shape| shape.form.is_closed) {
        text.push_str("forbid_new_top_level_fields = true\n");
    }
    let subtypes = shapes::subtypes(shapes);
    let written: Vec<_> =
        shapes.iter().map(|shape| shape_text(shape, shapes.len(), subtypes.len())).collect();
    text.push_str(&layout::text(&written, "What the document says of each field."));

    if !subtypes.is_empty() {
        text.push_str("\n# The codes, each with the statuses of the responses that allow it.\n[subtypes]\n");
    }
    for (name, statuses) in &subtypes {
        let entry =
            if statuses.is_empty() { "{}".into() } else { write::table([("status", status_list(statuses))]) };
        let _ = writeln!(text, "{} = {entry}", write::key(name));
    }
    text
}

fn shape_text(shape: &ImportedShape, shape_count: usize, subtype_count: usize) -> ShapeText {
    let mut text = ShapeText { name: shape.name.clone(), ..ShapeText::default() };
    if shape_count > 1 && !shape.form.statuses.contains(ANY_STATUS) {
        text.selectors.push(format!("for_statuses = {}", status_list(&shape.form.statuses)));
    }
    if !shape.is_open && (1..subtype_count).contains(&shape.subtypes.len()) {
        let names = write::one_or_lines(shape.subtypes.keys().map(|name| write::string(name)));
        text.selectors.push(format!("for_subtypes = {names}"));
    }
    // A validator ignores the discriminator, so that only says which shape to try first.
    let tags = shape.field(Role::Subtype).map(|field| &field.tags[..]).unwrap_or_default();
    let allows_others = shape.is_open || shape.subtypes.len() > tags.len();
    if shape_count > 1 && allows_others && !tags.is_empty() {
        let names = write::one_or_lines(tags.iter().map(|tag| write::string(tag)));
        text.selectors.push(format!("preferred_for = {names}"));
    }
    let roles: Vec<_> = shape.roles.iter().map(|(role, path)| (*role, path.as_str())).collect();
    for line in layout::role_lines(&roles) {
        // No schema says that the body's status is the response's, so checking it would be stricter.
        let is_status = line.starts_with("status =");
        text.settings.push(if is_status {
            format!("# {line}   # would also compare it with the response's")
        } else {
            line
        });
    }
    if shape.is_open && subtype_count > 0 {
        text.settings.push("open = [\"subtypes\"]".into());
    }
    text.fields =
        shape.form.fields.iter().map(|field| layout::field_line(&field.path, &field.spec)).collect();
    text
}

fn status_list(statuses: &Statuses) -> String {
    let written =
        |status: &String| if status.ends_with("xx") { write::string(status) } else { status.clone() };
    write::one_or_list(statuses.iter().map(written))
}

/// `None` if the shape has too little to tell its errors from other objects.
fn match_condition(shape: &ImportedShape, others: &Contracts) -> Option<String> {
    let role_of =
        |field: &FormField| shape.roles.iter().find(|(_, path)| *path == field.path).map(|(role, _)| *role);
    let mut fields: Vec<MatchField> = Vec::new();
    // An optional subtype or message is used only for want of required fields, since an error may lack it.
    for takes_optional in [false, true] {
        let is_leaf = |field: &&MatchField| shape.form.fields.iter().all(|it| it.parent != field.path);
        if fields.iter().filter(is_leaf).count() >= 2 {
            break;
        }
        fields.clear();
        for field in &shape.form.fields {
            let role = role_of(field);
            let is_main = matches!(role, Some(Role::Subtype | Role::Message));
            if field.is_always_present || (takes_optional && is_main) {
                let only_value =
                    if let [value] = &field.spec.values[..] { Some(value.clone()) } else { None };
                let is_top_level = field.parent.is_empty();
                fields.push(MatchField {
                    path: &field.path,
                    is_top_level,
                    types: field.spec.types,
                    only_value,
                    role,
                });
            }
        }
    }
    let has_closed_subtypes = !shape.is_open && !shape.subtypes.is_empty();
    let mut condition = recognition::condition(fields, has_closed_subtypes);
    let is_telling = match &condition.0[..] {
        [] => false,
        [(path, spec)] => !path.parent().is_empty() || spec.constrains_value(),
        _ => true,
    };
    if !is_telling {
        return None;
    }
    let is_declared = |key: &str| shape.form.fields.iter().any(|field| field.path == key);
    recognition::exclude_other_contracts(&mut condition, others, is_declared);
    Some(write::condition(&condition))
}

/// A discriminator often has a commonplace key, such as `kind`. With one of its values it still marks an error,
/// even if that has lost its other members.
fn tag_condition(shape: &ImportedShape, telling_keys: &IndexSet<&str>) -> Option<String> {
    let field = shape.field(Role::Subtype)?;
    if field.tags.is_empty() || !field.parent.is_empty() || telling_keys.contains(field.path.as_str()) {
        return None;
    }
    Some(write::table([(field.path.as_str(), write::table([("in", write::string("subtypes"))]))]))
}

/// The top-level keys of which any one marks an object as an error of this shape, on a bound source.
fn telling_keys(shape: &ImportedShape) -> Vec<&str> {
    let top_level = || shape.form.fields.iter().filter(|field| field.parent.is_empty());
    let leads_to_main_role = |top: &FormField| {
        let mut main = [Role::Subtype, Role::Message].into_iter().filter_map(|role| shape.field(role));
        main.any(|field| field.position.first() == top.position.first())
    };
    let is_telling = |field: &&FormField| {
        let key = roles::normalize_key(&field.key);
        let is_commonplace = COMMONPLACE.contains(&key.as_str()) || roles::IDS.contains(&key.as_str());
        roles::CONTAINERS.contains(&field.key.as_str())
            || (!is_commonplace && (field.spec.required || leads_to_main_role(field)))
    };
    let mut keys: Vec<_> = top_level().filter(is_telling).collect();
    // An error may lack optional keys, so then any of the others must do.
    if !keys.iter().any(|field| field.spec.required) {
        let required: Vec<_> = top_level().filter(|field| field.spec.required).collect();
        if !required.is_empty() {
            keys.extend(required);
        } else if keys.is_empty() {
            keys.extend(top_level());
        }
    }
    let mut keys: Vec<_> = keys.into_iter().map(|field| field.path.as_str()).collect();
    if !top_level().any(|field| field.spec.required) {
        // `{"error":"x"}` is right here too. Without a match it would be reported as `no_contract`.
        keys.push("error");
    }
    keys
}
