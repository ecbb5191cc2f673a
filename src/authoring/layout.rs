//! Lays out the shapes of a drafted contract. What all shapes have in common is written once, at the top level.

use std::fmt::Write;

use strum::VariantArray;

use super::write;
use crate::contract::{Role, Spec};

/// The name of the shape that a contract gets if it lists none.
pub const IMPLICIT_SHAPE: &str = "json";

/// One shape, as lines of TOML.
#[derive(Default)]
pub struct ShapeText {
    pub name: String,
    /// The keys that pick this shape, such as `when`. They are never shared.
    pub selectors: Vec<String>,
    /// Its roles, and other keys that may also stand at the top level.
    pub settings: Vec<String>,
    pub fields: Vec<String>,
}

pub fn field_line(path: &str, spec: &Spec) -> String {
    format!("{} = {}", write::key(path), write::spec(spec))
}

/// One line for each role that has paths.
pub fn role_lines(roles: &[(Role, &str)]) -> Vec<String> {
    let mut lines = Vec::new();
    for role in Role::VARIANTS {
        let paths: Vec<_> =
            roles.iter().filter(|(own, _)| own == role).map(|(_, path)| write::string(path)).collect();
        if !paths.is_empty() {
            lines.push(format!("{role} = {}", write::one_or_list(paths)));
        }
    }
    lines
}

/// The shared settings, the shared `[fields]` and each shape. The text must come before any other table.
pub fn text(shapes: &[ShapeText], fields_comment: &str) -> String {
    let settings = shared_lines(shapes, |shape| &shape.settings);
    let fields = shared_lines(shapes, |shape| &shape.fields);
    let mut text = String::new();
    let comment =
        "# Where the record's parts come from. `subtype` is the stable code that programs branch on.";
    section(&mut text, comment, &settings);
    section(&mut text, &format!("# {fields_comment}\n[fields]"), &fields);
    for shape in shapes.iter().filter(|shape| shapes.len() > 1 || shape.name != IMPLICIT_SHAPE) {
        let name = write::key(&shape.name);
        let _ = writeln!(text, "\n[shapes.{name}]");
        let own_settings = shape.settings.iter().filter(|line| !settings.contains(line));
        for line in shape.selectors.iter().chain(own_settings) {
            let _ = writeln!(text, "{line}");
        }
        let own_fields: Vec<_> = shape.fields.iter().filter(|line| !fields.contains(line)).collect();
        section(&mut text, &format!("[shapes.{name}.fields]"), &own_fields);
    }
    text
}

/// The lines that every shape has.
fn shared_lines(shapes: &[ShapeText], lines_of: fn(&ShapeText) -> &Vec<String>) -> Vec<&String> {
    let first = shapes.first().into_iter().flat_map(lines_of);
    first.filter(|line| shapes.iter().all(|shape| lines_of(shape).contains(line))).collect()
}

/// Appends lines under a heading, unless there are none.
fn section(text: &mut String, heading: &str, lines: &[&String]) {
    if !lines.is_empty() {
        let _ = writeln!(text, "\n{heading}");
    }
    for line in lines {
        let _ = writeln!(text, "{line}");
    }
}
