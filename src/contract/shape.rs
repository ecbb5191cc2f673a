//! A shape: one form that a producer's errors take.
//!
//! A contract file lists fields by path. They are also arranged here as a tree that mirrors the envelope, so
//! that validation needs only one walk over it.

use strum::{Display, EnumCount, IntoStaticStr, VariantArray};

use super::path::PathStep;
use super::{CodeSets, Condition, Guard, OrderedMap, Path, Pattern, Spec, StatusPattern, Types};
use crate::json::{KeyTable, Value};
use crate::model::{Name, Rule};

/// What a field means to the record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumCount, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Role {
    Category,
    Subtype,
    Code,
    Message,
    Hint,
    Retryable,
    Status,
    RequestId,
}

#[derive(Debug)]
pub struct Shape {
    pub name: Name,
    /// An envelope has this shape if any one of these holds. A shape with none gets the envelopes that no
    /// other shape selects.
    pub when: Vec<Condition>,
    /// With `closest_shape`, the subtypes that belong to this shape. If it is empty, any subtype may.
    pub for_subtypes: Vec<Name>,
    /// With `closest_shape`, the subtypes for which this shape goes before others that fit as well.
    pub preferred_for: Vec<Name>,
    /// With `closest_shape`, the statuses of the responses that have this shape. If it is empty, any may.
    pub for_statuses: Vec<StatusPattern>,
    /// Set for a shape that is a line of text.
    pub text: Option<TextForm>,
    /// Set for a shape that is a list of errors. Each object at this path is a record, with a shape of its own.
    pub each: Option<Path>,
    /// For a role whose name is only a part of its value, the pattern that finds that part.
    pub extracts: Vec<(Role, Pattern)>,
    /// Goes before the contract's.
    pub default_subtype: Option<Name>,
    /// Raised on every envelope of this shape.
    pub raise: Option<Rule>,
    /// Each role's paths, best first, indexed by `Role`.
    pub roles: [Vec<Path>; Role::COUNT],
    /// Where to look for an id inside text when no field has one.
    pub embedded_ids: Vec<(Path, Pattern)>,
    pub fields: OrderedMap<(Path, Spec)>,
    pub checks: OrderedMap<Check>,
    pub code_sets: CodeSets,
    /// Whether the shape lists its own categories. If so, the constraints of subtypes and codes do not apply
    /// to it.
    pub own_categories: bool,
    /// The root of the field tree, which [`Self::prepare`] builds from `fields` and `roles`.
    pub(super) tree: ShapeField,
    /// The fields that have redaction options.
    pub(super) guards: Vec<(Path, Guard)>,
}

/// How a text shape recognises and splits a line.
#[derive(Debug, PartialEq)]
pub struct TextForm {
    pub pattern: Pattern,
    /// The pattern as the file has it, before `{subtypes}` was expanded.
    pub written: String,
    /// Whether the line's `key=value` pairs are read as fields too.
    pub logfmt: bool,
    /// The key `distinctive`. If there are any, the shape is tried on every source, on lines that have one.
    pub phrases: Vec<Name>,
}

/// An entry of `[checks]`: a requirement that applies only to some envelopes.
#[derive(Clone, Debug, PartialEq)]
pub struct Check {
    pub when: Vec<Condition>,
    pub unless: Vec<Condition>,
    pub require: Condition,
    pub raise: Option<Rule>,
    pub path: Option<Path>,
    pub message: Option<String>,
}

impl Shape {
    pub fn paths(&self, role: Role) -> &[Path] {
        &self.roles[role as usize]
    }

    pub fn is_distinctive(&self) -> bool {
        self.text.as_ref().is_some_and(|form| !form.phrases.is_empty())
    }

    /// The path that findings about this role name when the envelope does not have it.
    pub fn path(&self, role: Role) -> &str {
        self.paths(role).first().map_or("", Path::as_str)
    }

    /// The envelope's values that have redaction options, each with those options.
    pub fn guarded<'v>(&self, root: Value<'v>) -> Vec<(Value<'v>, &Guard)> {
        let mut guarded = Vec::new();
        for (path, guard) in &self.guards {
            path.for_each(root, |value| guarded.push((value, guard)));
        }
        guarded
    }

    /// The spec of the field at this path. The field may be declared, or only implied as the parent of
    /// another.
    pub fn spec_at(&self, path: &str) -> Option<&Spec> {
        let path: Path = path.parse().ok()?;
        let field = path.steps().iter().try_fold(&self.tree, |field, step| match step {
            PathStep::Key(key) => field.position(key).map(|index| &field.members[index]),
            PathStep::Items | PathStep::ItemsWhere { .. } => field.items.as_deref(),
        });
        field.map(|field| &field.spec)
    }

    /// Builds `tree` and `guards`. Call it once, after the fields and roles have been read.
    pub(super) fn prepare(&mut self) {
        for (path, spec) in self.fields.values() {
            self.tree.declare(path.steps(), spec);
            if spec.guard != Guard::default() {
                self.guards.push((path.clone(), spec.guard.clone()));
            }
        }
        for &role in Role::VARIANTS {
            for (rank, path) in self.roles[role as usize].iter().enumerate() {
                let field = path.steps().iter().fold(&mut self.tree, ShapeField::child);
                field.roles.push((role, rank));
            }
        }
        self.tree.sort_and_index();
    }
}

/// A node of a shape's field tree.
#[derive(Debug, Default)]
pub struct ShapeField {
    pub key: Name,
    pub path: Name,
    pub spec: Spec,
    /// The required ones come first.
    pub members: Vec<ShapeField>,
    /// Maps a key to its index in `members`.
    keys: KeyTable,
    /// For an array, the node that describes each item.
    pub items: Option<Box<ShapeField>>,
    /// Whether the contract declares members here. If not, the object is free-form.
    pub lists_members: bool,
    /// The roles of this field, each with the index of this path among that role's paths.
    pub roles: Vec<(Role, usize)>,
    /// False if the field is only implied, as `error` is by `"error.code"`.
    declared: bool,
}

impl ShapeField {
    /// The node one step below this one, which is created if it does not exist.
    fn child(&mut self, step: &PathStep) -> &mut Self {
        let new =
            |key: &str, path| Self { key: key.into(), path, spec: Spec::of(Types::ANY), ..Self::default() };
        let PathStep::Key(key) = step else {
            return self.items.get_or_insert_with(|| Box::new(new("", self.path.clone() + "[]")));
        };
        let index = self.members.iter().position(|member| member.key == key).unwrap_or_else(|| {
            self.members.push(new(key, Path::join(&self.path, key)));
            self.members.len() - 1
        });
        &mut self.members[index]
    }

    /// Sets the spec of the field at `steps` below this one, and returns whether this one is required. An
    /// implied parent is required if any of its children is.
    fn declare(&mut self, steps: &[PathStep], spec: &Spec) -> bool {
        let Some((step, rest)) = steps.split_first() else {
            self.spec = spec.clone();
            self.declared = true;
            return spec.required;
        };
        let child_required = self.child(step).declare(rest, spec);
        let is_object = matches!(step, PathStep::Key(_));
        self.lists_members |= is_object;
        if !self.declared {
            self.spec.types = if is_object { Types::OBJECT } else { Types::ARRAY };
            self.spec.required |= child_required;
        }
        self.spec.required
    }

    /// Moves the required members to the front and indexes the keys, at every level.
    fn sort_and_index(&mut self) {
        self.members.sort_by_key(|member| !member.spec.required);
        self.keys = self.members.iter().map(|member| member.key.as_str()).collect();
        self.members.iter_mut().chain(self.items.as_deref_mut()).for_each(Self::sort_and_index);
    }

    /// The index in `members` of the member with this key.
    pub fn position(&self, key: &str) -> Option<usize> {
        self.keys.position(key)
    }
}
