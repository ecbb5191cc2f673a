//! A loaded contract, with every file that it extends merged in.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::diagnostic::{ContractFile, SourceSpan};
use super::{CodeSets, Condition, Nearby, OrderedMap, Path, Role, SetKind, Shape, load};
use crate::model::time::Period;
use crate::model::{Finding, Level, Name, Record, Rule};

#[derive(Debug)]
pub struct Contract {
    pub name: Name,
    pub description: String,
    /// Whether unbound sources try this contract.
    pub default: bool,
    /// The names of the producer's executables. `errd exec` binds such a command to this contract.
    pub commands: Vec<Name>,
    /// An object is this producer's error if any one of these conditions holds.
    pub matches: Vec<Condition>,
    /// Conditions that only this producer's errors meet, so they hold wherever the object is.
    pub distinctive_matches: Vec<Condition>,
    /// If there are any, an unbound source asks that one holds, or that the envelope has a listed name.
    pub evidence: Vec<Condition>,
    /// Looser conditions, tried only on sources that are bound to this contract.
    pub bound_matches: Vec<Condition>,
    /// An object is not an error at all if any one of these conditions holds.
    pub ignore: Vec<Condition>,
    /// Whether its findings are only info on an unbound source, because the user does not control the producer.
    pub lenient: bool,
    /// The response headers that carry the request id.
    pub id_headers: Vec<Name>,
    /// Patterns for the parts of an error that are on other lines.
    pub nearby: OrderedMap<Nearby>,
    /// Whether it has `nearby` patterns or distinctive text shapes, so that one error may show in several places.
    pub spans_lines: bool,
    pub default_category: Option<Name>,
    pub default_subtype: Option<Name>,
    /// Request ids that mean "no id", such as `unknown`. They are not indexed.
    pub placeholder_ids: Vec<Name>,
    /// The key `forbid_new_top_level_fields`.
    pub closed_top_level: bool,
    /// Whether an envelope takes the shape that it differs least from, and not the first whose `when` holds.
    pub closest_shape: bool,
    pub ad_hoc: Option<AdHoc>,
    /// The rules whose level the contract overrides. `None` turns the rule off.
    pub levels: BTreeMap<Rule, Option<Level>>,
    /// The `[accept]` table: for each rule, the values and paths whose findings are dropped.
    pub accepted: BTreeMap<Rule, Vec<Name>>,
    pub code_sets: CodeSets,
    /// In the order in which they are tried: JSON shapes with a `when`, the one without, then text shapes.
    pub shapes: Vec<Shape>,
    /// The examples of the last file only. Inherited ones are dropped, because an overlay changes their
    /// findings.
    pub examples: Vec<Example>,
    /// The files that the contract was merged from. Each extends the one before it.
    pub(super) layers: Vec<Arc<ContractFile>>,
}

/// How a producer marks subtypes that are meant to be temporary.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AdHoc {
    pub prefix: Name,
    pub deadline: Option<Period>,
}

/// One entry of `[[examples]]`: an input, and the result that `errd contract lint` expects from it.
#[derive(Debug)]
pub struct Example {
    pub input: String,
    /// Every warning and error that it must raise, and any info that it must raise too.
    pub findings: Vec<Rule>,
    pub shape: Option<Name>,
    /// What the record must have, for each role that the example names.
    pub values: Vec<(Role, Name)>,
    pub status: Option<u16>,
    pub exit_code: Option<i32>,
    /// Whether the input is an error at all.
    pub record: bool,
    /// Where the example is written, for diagnostics.
    pub at: SourceSpan,
}

impl Example {
    /// Describes the first of the example's values that the record does not have.
    pub fn wrong_value(&self, record: &Record) -> Option<String> {
        self.values.iter().find_map(|(role, expected)| {
            let actual: Vec<_> = match role {
                Role::Category => record.category.as_deref().into_iter().collect(),
                Role::Subtype => record.subtype.as_deref().into_iter().collect(),
                Role::Code => record.code.as_deref().into_iter().collect(),
                _ => record.request_ids().collect(),
            };
            if actual.contains(&expected.as_str()) {
                return None;
            }
            Some(match actual.first() {
                Some(actual) => format!("this example has the {role} `{actual}`, not `{expected}`"),
                None => format!("this example has no {role}, but should have `{expected}`"),
            })
        })
    }
}

/// A contract as `errd contract list` and the HTTP API show it.
#[derive(Debug, Serialize, Deserialize)]
pub struct ContractSummary {
    pub name: Name,
    pub description: String,
    /// Whether unbound sources try it.
    pub default: bool,
    /// The user's files that define or overlay it.
    #[serde(default)]
    pub files: Vec<String>,
}

impl Contract {
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn summary(&self) -> ContractSummary {
        let files = self.layers.iter().filter(|layer| !layer.built_in).map(|layer| layer.label.clone());
        ContractSummary {
            name: self.name.clone(),
            description: self.description.clone(),
            default: self.default,
            files: files.collect(),
        }
    }

    pub fn is_built_in(&self) -> bool {
        self.layers.iter().all(|layer| layer.built_in)
    }

    /// The text of its last file.
    pub fn text(&self) -> &str {
        self.layers.last().map_or("", |layer| &layer.text)
    }

    /// Its files merged into one, in the keys of the contract format.
    pub fn resolved(&self) -> impl Serialize {
        load::merged(&self.layers)
    }

    pub fn shape(&self, name: &str) -> Option<&Shape> {
        self.shapes.iter().find(|shape| shape.name == name)
    }

    pub fn json_shapes(&self) -> impl Iterator<Item = &Shape> + Clone {
        self.shapes.iter().filter(|shape| shape.text.is_none())
    }

    /// Every combination of category and subtype that a record can have if it uses only declared names.
    pub fn declared_pairs(&self) -> Vec<(Option<Name>, Option<Name>)> {
        let mut pairs = BTreeSet::new();
        for shape in &self.shapes {
            let CodeSets { categories, subtypes, .. } = &shape.code_sets;
            let mut all_categories: Vec<_> = categories.entries.keys().cloned().map(Some).collect();
            if all_categories.is_empty() {
                all_categories.push(None);
            }
            let has_role = |role| match &shape.text {
                Some(text) => text.logfmt || text.written.contains(&format!("<{role}>")),
                None => !shape.paths(role).is_empty(),
            };
            if has_role(Role::Subtype) && !subtypes.is_empty() {
                for (name, entry) in subtypes.entries.iter() {
                    let allowed = if entry.categories.is_empty() {
                        all_categories.clone()
                    } else {
                        entry.categories.iter().cloned().map(Some).collect()
                    };
                    pairs.extend(allowed.into_iter().map(|category| (category, Some(name.clone()))));
                }
            } else if has_role(Role::Category) {
                pairs.extend(all_categories.into_iter().map(|category| (category, None)));
            } else {
                pairs.insert((None, None));
            }
        }
        pairs.into_iter().collect()
    }

    /// The rule's level under this contract, or `None` if the rule is off.
    pub fn level(&self, rule: Rule) -> Option<Level> {
        self.levels.get(&rule).copied().unwrap_or(Some(rule.default_level()))
    }

    /// How long a temporary subtype may live.
    pub fn ad_hoc_deadline(&self) -> Option<Duration> {
        Some(self.ad_hoc.as_ref()?.deadline?.0)
    }

    /// Whether `[accept]` lists this finding's value or its path.
    fn accepts(&self, rule: Rule, path: &str, value: Option<&str>) -> bool {
        let matches_finding =
            |entry: &Name| entry == value.unwrap_or_default() || (entry == path && !path.is_empty());
        self.accepted.get(&rule).is_some_and(|entries| entries.iter().any(matches_finding))
    }

    /// Sets a finding's level from `[rules]`. Returns false if the finding should be dropped, because its
    /// rule is off or `[accept]` lists it.
    pub fn apply_overrides(&self, finding: &mut Finding) -> bool {
        let Some(level) = self.level(finding.rule) else { return false };
        finding.level = level;
        !self.accepts(finding.rule, &finding.path, finding.value.as_deref())
    }

    /// Whether the contract allows what a drift group reports, so that the group can resolve after a reload.
    ///
    /// A group holds only a rule, a path and a value. For some rules that is too little to decide: a
    /// `category_mismatch` group does not say which category the subtype came with. Such a group is declared
    /// only by `[accept]`, or by turning its rule off.
    pub fn declares(&self, rule: Rule, path: &str, value: Option<&str>) -> bool {
        self.level(rule).is_none() || self.accepts(rule, path, value) || self.shapes_allow(rule, path, value)
    }

    /// The part of [`Self::declares`] that depends on the shapes' code sets and fields.
    fn shapes_allow(&self, rule: Rule, path: &str, value: Option<&str>) -> bool {
        let shapes = || self.json_shapes();
        let is_listed =
            |shape: &Shape, set| value.is_some_and(|value| shape.code_sets.get(set).entry(value).is_some());
        let is_allowed = |set| shapes().all(|shape| shape.code_sets.get(set).open || is_listed(shape, set));
        let checks = || shapes().flat_map(|shape| shape.checks.values());
        match rule {
            Rule::UnknownCategory => is_allowed(SetKind::Categories),
            Rule::UndeclaredSubtype => is_allowed(SetKind::Subtypes),
            Rule::AdHocSubtype => shapes().any(|shape| is_listed(shape, SetKind::Subtypes)),
            Rule::AdHocOverdue => self.declares(Rule::AdHocSubtype, path, value),
            // A check can raise this rule even for a listed code.
            Rule::UnknownApiCode => {
                checks().all(|check| check.raise != Some(rule)) && is_allowed(SetKind::Codes)
            }
            Rule::UnlistedCode => shapes().any(|shape| {
                let sets = [
                    (Role::Category, SetKind::Categories),
                    (Role::Subtype, SetKind::Subtypes),
                    (Role::Code, SetKind::Codes),
                ];
                sets.iter().any(|&(role, set)| {
                    shape.path(role) == path && shape.code_sets.get(set).open && is_listed(shape, set)
                })
            }),
            Rule::UnknownTopLevelField if !self.closed_top_level => true,
            Rule::UnknownField | Rule::UnknownTopLevelField => {
                let parent = path.parse::<Path>().map(|path| Name::from(path.parent())).unwrap_or_default();
                let mut shapes_with_parent =
                    shapes().filter(|shape| parent.is_empty() || shape.spec_at(&parent).is_some());
                shapes_with_parent.all(|shape| shape.spec_at(path).is_some())
            }
            Rule::MissingField => {
                let mut required_by_checks = checks().flat_map(|check| check.require.needed_paths());
                shapes().all(|shape| shape.spec_at(path).is_none_or(|spec| !spec.required))
                    && required_by_checks.all(|required| required.as_str() != path)
            }
            Rule::SecretLeak | Rule::PossibleSecret => {
                shapes().any(|shape| shape.spec_at(path).is_some_and(|spec| spec.guard.secret))
            }
            _ => false,
        }
    }

    /// Whether the contract lists this command as its producer. The command may include a directory and
    /// arguments, as in `/opt/bin/lark-cli im send`.
    pub fn is_produced_by(&self, command: &str) -> bool {
        let programs = [command, command.split_whitespace().next().unwrap_or_default()];
        let is_listed = |name: &str| self.commands.iter().any(|listed| listed == name);
        programs.iter().any(|program| program.rsplit('/').next().is_some_and(is_listed))
    }
}
