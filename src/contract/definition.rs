//! One contract, with every file that it extends merged in.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::mistake::{ContractFile, SourceSpan};
use super::{CodeSets, Condition, Path, Role, Set, Shape, load};
use crate::model::time::Period;
use crate::model::{Finding, Level, Name, Rule};

#[derive(Debug)]
pub struct Contract {
    pub name: Name,
    pub description: String,
    pub default: bool,
    pub commands: Vec<Name>,
    /// Any one marks an object as this producer's error.
    pub matches: Vec<Condition>,
    /// Looser ones, for sources that are bound to this contract.
    pub bound_matches: Vec<Condition>,
    /// Any one marks an object as no error at all.
    pub ignore: Vec<Condition>,
    pub default_subtype: Option<Name>,
    pub placeholder_ids: Vec<Name>,
    pub closed_top_level: bool,
    pub ad_hoc: Option<AdHoc>,
    /// The rules whose level is changed; `None` is off.
    pub levels: BTreeMap<Rule, Option<Level>>,
    /// For each rule, the values and paths that are let pass.
    pub accepted: BTreeMap<Rule, Vec<Name>>,
    pub catalogs: CodeSets,
    pub shapes: Vec<Shape>,
    /// Those of the last file only: an overlay changes what the inherited ones would raise.
    pub examples: Vec<Example>,
    /// The files, each extending the one before.
    pub(super) layers: Vec<Arc<ContractFile>>,
}

/// How a producer marks subtypes that are meant to be temporary.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AdHoc {
    pub prefix: Name,
    pub deadline: Option<Period>,
}

#[derive(Debug)]
pub struct Example {
    pub input: String,
    /// Every warning and error that it must raise, and any info that it must raise too.
    pub findings: Vec<Rule>,
    pub shape: Option<Name>,
    pub status: Option<u16>,
    pub exit_code: Option<i32>,
    /// Whether the input is an error at all.
    pub record: bool,
    pub at: SourceSpan,
}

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
        let (name, description) = (self.name.clone(), self.description.clone());
        ContractSummary { name, description, default: self.default, files: files.collect() }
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

    /// Every declared category and subtype, as records carry them.
    pub fn declared_pairs(&self) -> Vec<(Option<Name>, Option<Name>)> {
        let mut pairs = BTreeSet::new();
        for shape in &self.shapes {
            let CodeSets { categories, subtypes, .. } = &shape.catalogs;
            let all =
                || categories.entries.keys().cloned().map(Some).chain(categories.is_empty().then_some(None));
            let has = |role| match &shape.text {
                Some(text) => text.logfmt || text.written.contains(&format!("<{role}>")),
                None => !shape.paths(role).is_empty(),
            };
            if has(Role::Subtype) && !subtypes.is_empty() {
                for (name, entry) in subtypes.entries.iter() {
                    let own = entry.categories.iter().cloned().map(Some);
                    let under = own.chain(all().filter(|_| entry.categories.is_empty()));
                    pairs.extend(under.map(|category| (category, Some(name.clone()))));
                }
            } else if has(Role::Category) {
                pairs.extend(all().map(|category| (category, None)));
            } else {
                pairs.insert((None, None));
            }
        }
        pairs.into_iter().collect()
    }

    /// `None` when the rule is off.
    pub fn level(&self, rule: Rule) -> Option<Level> {
        self.levels.get(&rule).copied().unwrap_or(Some(rule.default_level()))
    }

    /// How long a temporary subtype may live.
    pub fn ad_hoc_deadline(&self) -> Option<Duration> {
        Some(self.ad_hoc.as_ref()?.deadline?.0)
    }

    fn accepts(&self, rule: Rule, path: &str, value: Option<&str>) -> bool {
        let lets_pass =
            |entry: &Name| entry == value.unwrap_or_default() || (entry == path && !path.is_empty());
        self.accepted.get(&rule).is_some_and(|entries| entries.iter().any(lets_pass))
    }

    /// Gives a finding this contract's level. False when the contract turns it off or accepts it.
    pub fn weigh(&self, finding: &mut Finding) -> bool {
        let Some(level) = self.level(finding.rule) else { return false };
        finding.level = level;
        !self.accepts(finding.rule, &finding.path, finding.value.as_deref())
    }

    /// Whether the contract now allows what this drift group is about. A group that does not say enough to
    /// tell, such as which other category a subtype stood under, is declared only by `[accept]`.
    pub fn declares(&self, rule: Rule, path: &str, value: Option<&str>) -> bool {
        let shapes = || self.json_shapes();
        let lists =
            |shape: &Shape, set| value.is_some_and(|value| shape.catalogs.get(set).entry(value).is_some());
        let allows = |set| shapes().all(|shape| shape.catalogs.get(set).open || lists(shape, set));
        let checks = || shapes().flat_map(|shape| shape.checks.values());
        let by_catalog = || match rule {
            Rule::UnknownCategory => allows(Set::Categories),
            Rule::UndeclaredSubtype => allows(Set::Subtypes),
            Rule::AdHocSubtype => shapes().any(|shape| lists(shape, Set::Subtypes)),
            Rule::AdHocOverdue => self.declares(Rule::AdHocSubtype, path, value),
            Rule::UnknownApiCode => checks().all(|check| check.raise != Some(rule)) && allows(Set::Codes),
            Rule::UnlistedCode => shapes().any(|shape| {
                let sets = [
                    (Role::Category, Set::Categories),
                    (Role::Subtype, Set::Subtypes),
                    (Role::Code, Set::Codes),
                ];
                sets.iter().any(|&(role, set)| {
                    shape.path(role) == path && shape.catalogs.get(set).open && lists(shape, set)
                })
            }),
            Rule::UnknownTopLevelField if !self.closed_top_level => true,
            Rule::UnknownField | Rule::UnknownTopLevelField => {
                let parent = path.parse::<Path>().map(|path| Name::from(path.parent())).unwrap_or_default();
                let mut holders =
                    shapes().filter(|shape| parent.is_empty() || shape.spec_at(&parent).is_some());
                holders.all(|shape| shape.spec_at(path).is_some())
            }
            Rule::MissingField => {
                shapes().all(|shape| shape.spec_at(path).is_none_or(|spec| !spec.required))
                    && checks().flat_map(|check| check.require.needed_paths()).all(|it| it.as_str() != path)
            }
            Rule::SecretLeak => {
                shapes().any(|shape| shape.spec_at(path).is_some_and(|spec| spec.guard.secret))
            }
            _ => false,
        };
        self.level(rule).is_none() || self.accepts(rule, path, value) || by_catalog()
    }

    /// Whether the contract lists this command as its producer. It may come with its path, or with arguments.
    pub fn is_produced_by(&self, command: &str) -> bool {
        let programs = [command, command.split_whitespace().next().unwrap_or_default()];
        let is_listed = |name: &str| self.commands.iter().any(|listed| listed == name);
        programs.iter().any(|program| program.rsplit('/').next().is_some_and(is_listed))
    }
}
