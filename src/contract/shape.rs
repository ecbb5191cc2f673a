//! One form that a producer's errors take, with its fields laid out as a tree for a single walk.

use strum::{Display, EnumCount, IntoStaticStr, VariantArray};

use super::path::PathStep;
use super::{CodeSets, Condition, Guard, OrderedMap, Path, Pattern, Spec, Types};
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
    /// Any one picks this shape. With none, it takes what the other shapes leave.
    pub when: Vec<Condition>,
    /// Set for a shape that is a line of text.
    pub text: Option<TextForm>,
    /// Raised on every envelope of this shape.
    pub raise: Option<Rule>,
    /// Each role's paths, best first.
    pub roles: [Vec<Path>; Role::COUNT],
    /// Where to look for an id inside text when no field has one.
    pub embedded_ids: Vec<(Path, Pattern)>,
    pub fields: OrderedMap<(Path, Spec)>,
    pub checks: OrderedMap<Check>,
    pub catalogs: CodeSets,
    /// Whether it lists categories of its own, to which the contract's subtypes and codes are not tied.
    pub own_categories: bool,
    pub(super) tree: ShapeField,
    pub(super) guards: Vec<(Path, Guard)>,
}

#[derive(Debug, PartialEq)]
pub struct TextForm {
    pub pattern: Pattern,
    /// The pattern as the file has it, before the subtypes were filled in.
    pub written: String,
    pub logfmt: bool,
}

/// A rule that holds only for some envelopes.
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

    /// The path that findings about this role name when the envelope does not have it.
    pub fn path(&self, role: Role) -> &str {
        self.paths(role).first().map_or("", Path::as_str)
    }

    /// The values that redaction must treat specially.
    pub fn guarded<'v>(&self, root: Value<'v>) -> Vec<(Value<'v>, &Guard)> {
        let mut guarded = Vec::new();
        for (path, guard) in &self.guards {
            path.for_each(root, |value| guarded.push((value, guard)));
        }
        guarded
    }

    /// What holds for the field at this path, whether it is declared or only implied by another.
    pub fn spec_at(&self, path: &str) -> Option<&Spec> {
        let path: Path = path.parse().ok()?;
        let field = path.steps().iter().try_fold(&self.tree, |field, step| match step {
            PathStep::Key(key) => field.position(key).map(|index| &field.members[index]),
            PathStep::Items => field.items.as_deref(),
        });
        field.map(|field| &field.spec)
    }

    /// Lays out the fields and roles once they are read.
    pub(super) fn prepare(&mut self) {
        for (path, spec) in self.fields.values() {
            self.tree.declare(path.steps(), spec);
            if spec.guard != Guard::default() {
                self.guards.push((path.clone(), spec.guard.clone()));
            }
        }
        for &role in Role::VARIANTS {
            for (rank, path) in self.roles[role as usize].iter().enumerate() {
                path.steps().iter().fold(&mut self.tree, ShapeField::child).roles.push((role, rank));
            }
        }
        self.tree.arrange();
    }
}

#[derive(Debug, Default)]
pub struct ShapeField {
    pub key: Name,
    pub path: Name,
    pub spec: Spec,
    /// The required ones come first.
    pub members: Vec<ShapeField>,
    keys: KeyTable,
    pub items: Option<Box<ShapeField>>,
    /// Whether the contract declares members here. If not, the object is free-form.
    pub lists_members: bool,
    pub roles: Vec<(Role, usize)>,
    declared: bool,
}

impl ShapeField {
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

    /// Returns whether this field ends up required: a parent that is only implied is if a child is.
    fn declare(&mut self, steps: &[PathStep], spec: &Spec) -> bool {
        let Some((step, rest)) = steps.split_first() else {
            (self.spec, self.declared) = (spec.clone(), true);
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

    fn arrange(&mut self) {
        self.members.sort_by_key(|member| !member.spec.required);
        self.keys = self.members.iter().map(|member| member.key.as_str()).collect();
        self.members.iter_mut().chain(self.items.as_deref_mut()).for_each(Self::arrange);
    }

    /// The place among the members of the one with this key.
    pub fn position(&self, key: &str) -> Option<usize> {
        self.keys.position(key)
    }
}
