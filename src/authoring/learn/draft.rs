//! Writes the text of a drafted contract, one section after another.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use super::stats::{FieldStats, SampleStats};
use super::{Samples, Successes, roles};
use crate::authoring::write;
use crate::contract::{CodeSets, Condition, Contracts, Literal, Masks, Path, Role, SetKind, Spec, Types};
use crate::json::{Document, JsonKind, Value};
use crate::model::Name;
use crate::model::text::{counted, printable};

struct ContractDraft<'a> {
    samples: &'a Samples,
    stats: &'a SampleStats,
    /// The key that holds the error's details, such as `error`.
    container: Option<&'a str>,
    /// The guessed roles, each with its field's path.
    roles: Vec<(Role, &'a str)>,
    text: String,
}

/// How useful a field is for `match`, best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum MatchRank {
    /// A top-level field with one fixed value, such as `"ok":false`, `"type":"error"` or `"jsonrpc":"2.0"`.
    Marker,
    SubtypeOrCategory,
    MessageOrStatus,
    OtherTopLevel,
    /// Used only if there is no other field.
    Container,
}

/// The draft for one family's samples. `others` are the loaded contracts, whose envelopes it must not match.
pub fn text(
    name: &str,
    container: Option<&str>,
    samples: &Samples,
    successes: &Successes,
    others: &Contracts,
) -> String {
    let stats = &SampleStats::of(samples);
    let mut draft = ContractDraft {
        samples,
        stats,
        container,
        roles: roles::guess(stats, container),
        text: String::new(),
    };
    draft.line(format!(
        "# A draft from {}. Read it over, then run `errd contract lint` on it.",
        counted(samples.count, "error")
    ));
    draft.line(format!("name = {}", write::string(name)));
    draft.write_matching(successes, others);
    draft.write_roles();
    draft.write_fields();
    draft.write_code_sets();
    draft.write_examples();
    draft.text
}

impl<'a> ContractDraft<'a> {
    fn line(&mut self, line: impl std::fmt::Display) {
        let _ = writeln!(self.text, "{line}");
    }

    fn path(&self, role: Role) -> Option<&'a str> {
        self.roles.iter().find(|(own, _)| *own == role).map(|(_, path)| *path)
    }

    /// The sampled errors.
    fn roots(&self) -> impl Iterator<Item = Value<'a>> + use<'a> {
        self.samples.by_signature.values().map(|sample| sample.document.root())
    }

    fn value(&self, role: Role, root: Value<'a>) -> Option<Value<'a>> {
        self.path(role)?.parse::<Path>().ok()?.get(root).filter(|value| value.kind() != JsonKind::Null)
    }

    /// A role's values in one error. There are several if the envelope has a list of errors.
    fn names(&self, role: Role, root: Value<'a>) -> Vec<Name> {
        let mut names = Vec::new();
        if let Some(path) = self.path(role).and_then(|path| path.parse::<Path>().ok()) {
            path.for_each(root, |value| names.extend(Masks::default().text(value).map(Name::from)));
        }
        names
    }

    /// Writes `match`, `bound_match` and `ignore`.
    fn write_matching(&mut self, successes: &Successes, others: &Contracts) {
        let mut strict = self.match_condition();
        if strict.needed_paths().next().is_some() {
            self.exclude_other_contracts(others, &mut strict);
            self.line(
                "\n# How any source recognises these errors. Keep it loose, so that changes are reported.",
            );
            self.line(format!("match = {}", condition(&strict)));
        }
        // `bound_match` gets a short list of top-level keys, such that every sample has at least one of them.
        let mut loose: Vec<&str> = Vec::new();
        for root in self.roots() {
            let has_key = |path: &&str| root.get(path).is_some();
            if loose.iter().any(has_key) {
                continue;
            }
            let by_role = self.roles.iter().map(|(_, path)| *path);
            let top_level = self.stats.fields.iter().filter(|(_, field)| field.parent.is_empty());
            let top_level = top_level.map(|(path, _)| path.as_str());
            let mut candidates = self.container.into_iter().chain(by_role).chain(top_level);
            loose.extend(candidates.find(has_key));
        }
        let test =
            |path: &&str| write::table([(*path, write::spec(&Spec::of(self.stats.fields[*path].types)))]);
        let tests = write::one_or_list(loose.iter().map(test));
        self.line(format!(
            "# What is enough on a source that --contract binds to this contract.\nbound_match = {tests}"
        ));
        self.write_ignore(successes, &loose);
    }

    /// Writes `ignore` for the successes that have one of the `loose` keys, since `bound_match` would take
    /// them for errors. `{"code":0,"msg":"success"}` is one, if the errors have a `code` too.
    fn write_ignore(&mut self, successes: &Successes, loose: &[&str]) {
        let in_errors = |key: &str, value: &str| {
            self.roots().any(|root| root.get(key).is_some_and(|it| it.raw() == value))
        };
        let tests: Vec<_> = successes
            .iter()
            .filter(|((key, value), _)| !in_errors(key, value))
            .filter_map(|((key, value), keys)| {
                let shared = loose.iter().find(|path| keys.iter().any(|key| key == **path))?;
                let mut tests = vec![(key.as_str(), format!("[{value}]"))];
                if key != *shared {
                    tests.push((*shared, write::string("any")));
                }
                Some(write::table(tests))
            })
            .collect();
        if !tests.is_empty() {
            self.line(format!(
                "# Successes that look much like the errors.\nignore = {}",
                write::one_or_list(tests)
            ));
        }
    }

    /// The condition for `match`: up to three of the fields that every error had, the most distinctive first.
    ///
    /// ```text
    /// {"success":false,"error":{"code":"gone","message":"m"}}
    ///     { success = [false], "error.code" = "string", "error.message" = "string" }
    /// {"code":"gone","message":"m"}
    ///     { code = { type = "string", in = "subtypes" }, message = "string" }
    /// ```
    fn match_condition(&self) -> Condition {
        let mut ranked = Vec::new();
        for (path, field) in &self.stats.fields {
            if self.stats.is_in_every_error(field)
                && let Some(rank) = self.match_rank(path, field)
            {
                ranked.push((rank, path, field));
            }
        }
        ranked.sort_by_key(|(rank, ..)| *rank);
        // Any program could print one or two plain top-level fields, so then the code must be a listed one.
        let is_weak = ranked.len() < 3
            && ranked.iter().all(|(rank, _, field)| *rank != MatchRank::Marker && field.parent.is_empty());

        let mut tests = Vec::new();
        for &(rank, path, field) in ranked.iter().take(3) {
            if rank == MatchRank::Container && ranked.len() > 1 {
                continue;
            }
            let mut spec = Spec::of(field.types);
            if rank == MatchRank::Marker
                && let Some(value) = field.values.first()
            {
                let literal = match value.as_str() {
                    "false" => Literal::Flag(false),
                    text => Literal::Text(text.trim_matches('"').into()),
                };
                if literal.types() == field.types {
                    spec.values.push(literal);
                }
            }
            if is_weak && self.path(Role::Subtype) == Some(path) {
                spec.listed_in = Some(SetKind::Subtypes);
            }
            if let Ok(path) = path.parse() {
                tests.push((path, spec));
            }
        }
        Condition(tests)
    }

    /// `None` for a field that `match` should not use.
    fn match_rank(&self, path: &str, field: &FieldStats) -> Option<MatchRank> {
        let is_top_level = field.parent.is_empty();
        let says_failure = field.values.first().is_some_and(|value| value == "false" || value == "\"error\"");
        if is_top_level && field.values.len() == 1 && (says_failure || field.key == "jsonrpc") {
            return Some(MatchRank::Marker);
        }
        match self.roles.iter().find(|(_, own)| *own == path) {
            Some((Role::Subtype | Role::Category, _)) => Some(MatchRank::SubtypeOrCategory),
            Some((Role::Message | Role::Status, _)) => Some(MatchRank::MessageOrStatus),
            _ if Some(path) == self.container => Some(MatchRank::Container),
            _ if is_top_level => Some(MatchRank::OtherTopLevel),
            _ => None,
        }
    }

    /// Narrows the condition so that it does not match other contracts' examples. A user's contract is tried
    /// first, so it would otherwise take their envelopes.
    ///
    /// For each example that matches, one of its keys that no sample had must be absent, as in `ok =
    /// "absent"`.
    fn exclude_other_contracts(&self, others: &Contracts, condition: &mut Condition) {
        let examples = others.iter().filter(|other| other.default).flat_map(|other| &other.examples);
        for example in examples.filter_map(|example| Document::parse(&example.input)) {
            let mut keys =
                example.root().members().filter_map(|(key, _)| Some(Path::join("", key.as_str()?)));
            if condition.holds(example.root(), &CodeSets::default())
                && let Some(path) =
                    keys.find(|key| !self.stats.fields.contains_key(key)).and_then(|key| key.parse().ok())
            {
                condition.0.push((path, Spec::of(Types::ABSENT)));
            }
        }
    }

    fn write_roles(&mut self) {
        self.line(
            "\n# Where the record's parts come from. `subtype` is the stable code that programs branch on.",
        );
        for role in [
            Role::Category,
            Role::Subtype,
            Role::Status,
            Role::Message,
            Role::Hint,
            Role::Retryable,
            Role::RequestId,
        ] {
            let paths: Vec<_> = self
                .roles
                .iter()
                .filter(|(own, _)| *own == role)
                .map(|(_, path)| write::string(path))
                .collect();
            if !paths.is_empty() {
                self.line(format!("{role} = {}", write::one_or_list(paths)));
            } else if matches!(role, Role::Subtype | Role::RequestId) {
                self.line(format!("# {role} = \"...\"   # no field looked like one"));
            }
        }
    }

    fn write_fields(&mut self) {
        self.line(
            "\n# `required` marks what every error had. Drop it from fields that may be absent.\n[fields]",
        );
        // The members of a nested object are declared only if it is the container, or has a field with a role
        // other than a request id. Other objects are left free-form.
        let leads_to_code = |parent: &str| {
            let roles = self.roles.iter().filter(|(role, _)| *role != Role::RequestId);
            roles.filter_map(|(_, path)| path.strip_prefix(parent)).any(|rest| rest.starts_with(['.', '[']))
        };
        let is_declared = |parent: &str| {
            parent.is_empty()
                || Some(parent.trim_end_matches("[]")) == self.container
                || leads_to_code(parent)
        };
        let mut lines = Vec::new();
        for (path, field) in self.stats.fields.iter().filter(|(_, field)| is_declared(&field.parent)) {
            // If a list has items of several types, declaring members would wrongly require all to be
            // objects.
            let items = field.parent.strip_suffix("[]").and_then(|list| self.stats.fields.get(list));
            if items.is_none_or(|list| list.types.lists_only_objects()) {
                let types = if field.non_null == 0 { Types::ANY } else { field.types };
                let spec = Spec { required: self.stats.is_required(field), ..Spec::of(types) };
                lines.push(format!("{} = {}", write::key(path), write::spec(&spec)));
            }
        }
        lines.into_iter().for_each(|line| self.line(line));
        for path in &self.samples.leaks {
            self.line(format!(
                "# {} held a credential. If it is meant to, declare it with {{ secret = true }}.",
                printable(path)
            ));
        }
    }

    /// Writes `[categories]` and `[subtypes]`. Each subtype gets the categories and statuses that it came
    /// with.
    fn write_code_sets(&mut self) {
        let mut subtypes = BTreeMap::<Name, (BTreeSet<Name>, BTreeSet<Name>)>::new();
        let mut categories = BTreeSet::new();
        for root in self.roots() {
            let category = self.names(Role::Category, root);
            for subtype in self.names(Role::Subtype, root) {
                let (under, statuses) = subtypes.entry(subtype).or_default();
                under.extend(category.clone());
                statuses.extend(self.names(Role::Status, root));
            }
            categories.extend(category);
        }
        if !categories.is_empty() {
            self.line("\n[categories]");
            categories.iter().for_each(|category| self.line(format!("{} = {{}}", write::key(category))));
        }
        if !subtypes.is_empty() {
            self.line(
                "\n# A closed set: any other is drift, unless open = [\"subtypes\"] is set at the top.",
            );
            self.line("[subtypes]");
        }
        for (name, (under, statuses)) in subtypes {
            let category =
                (!under.is_empty()).then(|| write::one_or_list(under.iter().map(|it| write::string(it))));
            let status =
                (!statuses.is_empty()).then(|| write::one_or_list(statuses.iter().map(Name::to_string)));
            let entry = match (category, status) {
                (Some(category), None) => category,
                (category, status) => write::table(
                    [("category", category), ("status", status)]
                        .into_iter()
                        .filter_map(|(key, value)| Some((key, value?))),
                ),
            };
            self.line(format!("{} = {entry}", write::key(&name)));
        }
    }

    /// Writes two examples: the shortest sample, and a copy of it with a new code, which must raise a
    /// finding.
    fn write_examples(&mut self) {
        let shortest =
            self.roots().min_by_key(|root| (self.value(Role::Subtype, *root).is_none(), root.raw().len()));
        let Some(root) = shortest else { return };
        self.line(format!(
            "\n# `errd contract lint` runs these.\n[[examples]]\ninput = {}",
            write::string(root.raw())
        ));
        if let Some(code) = self.value(Role::Subtype, root) {
            let mut changed = root.raw().to_owned();
            changed.replace_range(
                code.span(),
                if code.kind() == JsonKind::String { "\"a_new_code\"" } else { "987654321" },
            );
            self.line(format!(
                "\n[[examples]]\ninput = {}\nfindings = [\"undeclared_subtype\"]",
                write::string(&changed)
            ));
        }
    }
}

fn condition(condition: &Condition) -> String {
    write::table(condition.0.iter().map(|(path, spec)| (path.as_str(), write::spec(spec))))
}
