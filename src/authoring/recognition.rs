//! Drafts the `match` condition with which any source recognises one form of error.

use crate::contract::{CodeSets, Condition, Contracts, Literal, Path, Role, SetKind, Spec, Types};
use crate::json::{Document, Value};

/// A field that errors of the form are expected to have.
pub struct MatchField<'a> {
    pub path: &'a str,
    pub is_top_level: bool,
    pub types: Types,
    /// Its value, if that is always the same.
    pub only_value: Option<Literal>,
    pub role: Option<Role>,
}

/// How useful a field is for `match`, best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum MatchRank {
    /// A top-level field with one fixed value, such as `"ok":false`, `"status":"Failure"` or `"jsonrpc":"2.0"`.
    Marker,
    SubtypeOrCategory,
    MessageOrStatus,
    OtherTopLevel,
    /// Used only if there is no other field.
    Container,
}

impl MatchField<'_> {
    /// `None` for a field that `match` should not use.
    fn rank(&self) -> Option<MatchRank> {
        let is_marker = match &self.only_value {
            Some(Literal::Flag(flag)) => !flag && self.role != Some(Role::Retryable),
            Some(Literal::Text(text)) => super::roles::says_failure(text) || self.path == "jsonrpc",
            _ => false,
        };
        match self.role {
            _ if is_marker && self.is_top_level => Some(MatchRank::Marker),
            Some(Role::Subtype | Role::Category) => Some(MatchRank::SubtypeOrCategory),
            Some(Role::Message | Role::Status) => Some(MatchRank::MessageOrStatus),
            _ if super::roles::CONTAINERS.contains(&self.path) => Some(MatchRank::Container),
            _ if self.is_top_level => Some(MatchRank::OtherTopLevel),
            _ => None,
        }
    }
}

/// A condition on up to three of the fields, the most distinctive first.
///
/// ```text
/// {"success":false,"error":{"code":"gone","message":"m"}}
///     { success = [false], "error.code" = "string", "error.message" = "string" }
/// {"code":"gone","message":"m"}
///     { code = { type = "string", in = "subtypes" }, message = "string" }
/// ```
pub fn condition(fields: Vec<MatchField>, lists_subtypes: bool) -> Condition {
    let mut ranked: Vec<_> = fields.into_iter().filter_map(|field| Some((field.rank()?, field))).collect();
    ranked.sort_by_key(|(rank, _)| *rank);
    // Any program could print one or two plain top-level fields, so then the code must be a listed one.
    let is_weak = ranked.len() < 3
        && ranked.iter().all(|(rank, field)| *rank != MatchRank::Marker && field.is_top_level);

    let mut tests = Vec::new();
    for (rank, field) in ranked.iter().take(3) {
        if *rank == MatchRank::Container && ranked.iter().any(|(_, other)| !other.is_top_level) {
            continue;
        }
        let mut spec = Spec::of(field.types);
        if *rank == MatchRank::Marker {
            spec.values.extend(field.only_value.clone().filter(|value| value.types() == field.types));
        }
        if is_weak && lists_subtypes && field.role == Some(Role::Subtype) {
            spec.listed_in = Some(SetKind::Subtypes);
        }
        if let Ok(path) = field.path.parse() {
            tests.push((path, spec));
        }
    }
    Condition::new(tests)
}

/// The comment for a written `match` that needs a listed subtype, or else nothing.
pub fn caveat(conditions: &str) -> &'static str {
    if conditions.contains("in = \"subtypes\"") {
        "# Many programs print these keys, so only a source that is bound to this contract sees a new code.\n"
    } else {
        ""
    }
}

/// Narrows the condition so that it does not match other contracts' examples. A user's contract is tried first,
/// so it would otherwise take their envelopes.
pub fn exclude_other_contracts(
    condition: &mut Condition,
    others: &Contracts,
    is_own_key: impl Fn(&str) -> bool,
) {
    let examples = others.iter().filter(|other| other.default).flat_map(|other| &other.examples);
    for example in examples.filter_map(|example| Document::parse(&example.input)) {
        exclude(condition, example.root(), &is_own_key);
    }
}

/// If the condition holds for a stranger, requires one of the stranger's keys that the errors never have to be
/// absent, as in `ok = "absent"`. Returns whether the stranger is ruled out.
pub fn exclude(condition: &mut Condition, stranger: Value, is_own_key: impl Fn(&str) -> bool) -> bool {
    if !condition.holds(stranger, &CodeSets::default()) {
        return true;
    }
    let mut keys = stranger.members().filter_map(|(key, _)| Some(Path::join("", key.as_str()?)));
    let Some(path) = keys.find(|key| !is_own_key(key)).and_then(|key| key.parse().ok()) else { return false };
    condition.0.push((path, Spec::of(Types::ABSENT)));
    true
}
