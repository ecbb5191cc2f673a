//! Writes the draft.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use super::survey::{FieldStats, SampleStats};
use super::{Samples, Successes, roles};
use crate::authoring::write;
use crate::contract::{CodeSets, Condition, Contracts, Literal, Masks, Path, Role, Set, Spec, Types};
use crate::json::{Document, JsonKind, Value};
use crate::model::Name;
use crate::model::text::{counted, printable};

struct ContractDraft<'a> {
    samples: &'a Samples,
    survey: &'a SampleStats,
    holder: Option<&'a str>,
    roles: Vec<(Role, &'a str)>,
    text: String,
}

pub fn text(
    name: &str,
    holder: Option<&str>,
    samples: &Samples,
    successes: &Successes,
    others: &Contracts,
) -> String {
    let survey = &SampleStats::of(samples);
    let mut draft =
        ContractDraft { samples, survey, holder, roles: roles::guess(survey, holder), text: String::new() };
    draft.line(format!(
        "# A draft from {}. Read it over, then run `errd contract lint` on it.",
        counted(samples.count, "error")
    ));
    draft.line(format!("name = {}", write::string(name)));
    draft.recognition(successes, others);
    draft.roles();
    draft.fields();
    draft.sets();
    draft.examples();
    draft.text
}

impl<'a> ContractDraft<'a> {
    fn line(&mut self, line: impl std::fmt::Display) {
        let _ = writeln!(self.text, "{line}");
    }

    fn path(&self, role: Role) -> Option<&'a str> {
        self.roles.iter().find(|(own, _)| *own == role).map(|(_, path)| *path)
    }

    fn roots(&self) -> impl Iterator<Item = Value<'a>> + use<'a> {
        self.samples.by_signature.values().map(|sample| sample.document.root())
    }

    fn value(&self, role: Role, root: Value<'a>) -> Option<Value<'a>> {
        self.path(role)?.parse::<Path>().ok()?.get(root).filter(|value| value.kind() != JsonKind::Null)
    }

    /// There are several when an envelope lists its errors.
    fn names(&self, role: Role, root: Value<'a>) -> Vec<Name> {
        let mut names = Vec::new();
        if let Some(path) = self.path(role).and_then(|path| path.parse::<Path>().ok()) {
            path.for_each(root, |value| names.extend(Masks::default().text(value).map(Name::from)));
        }
        names
    }

    fn recognition(&mut self, successes: &Successes, others: &Contracts) {
        let mut strict = self.telling_fields();
        if strict.needed_paths().next().is_some() {
            self.keep_clear_of(others, &mut strict);
            self.line("\n# How any source knows these errors. Keep it loose, so that changes are reported.");
            self.line(format!("match = {}", condition(&strict)));
        }
        let mut loose: Vec<&str> = Vec::new();
        for root in self.roots() {
            let key = |path: &str| root.get(path).is_some();
            if !loose.iter().any(|path| key(path)) {
                let by_role = self.roles.iter().map(|(_, path)| *path);
                let at_top = self
                    .survey
                    .fields
                    .iter()
                    .filter(|(_, field)| field.parent.is_empty())
                    .map(|(path, _)| path.as_str());
                loose.extend(self.holder.into_iter().chain(by_role).chain(at_top).find(|path| key(path)));
            }
        }
        let test =
            |path: &&str| write::table([(*path, write::spec(&Spec::of(self.survey.fields[*path].types)))]);
        let tests = write::one_or_list(loose.iter().map(test));
        self.line(format!(
            "# What is enough on a source that --contract binds to this contract.\nbound_match = {tests}"
        ));
        self.ignore(successes, &loose);
    }

    /// Successes that have one of the `loose` keys would be taken for errors.
    fn ignore(&mut self, successes: &Successes, loose: &[&str]) {
        let in_errors = |key: &str, value: &str| {
            self.roots().any(|root| root.get(key).is_some_and(|it| it.raw() == value))
        };
        let tests: Vec<_> = successes
            .iter()
            .filter(|((key, value), _)| !in_errors(key, value))
            .filter_map(|((key, value), keys)| {
                let shared = loose.iter().find(|path| keys.iter().any(|key| key == **path))?;
                let (mark, beside) = ((key.as_str(), format!("[{value}]")), (*shared, write::string("any")));
                Some(write::table([mark].into_iter().chain((key != *shared).then_some(beside))))
            })
            .collect();
        if !tests.is_empty() {
            self.line(format!(
                "# Successes that look much like the errors.\nignore = {}",
                write::one_or_list(tests)
            ));
        }
    }

    /// Up to three fields that every error had, with fixed values where they are a protocol's marks.
    fn telling_fields(&self) -> Condition {
        let constant = self.survey.fields.iter().filter(|(_, field)| self.survey.is_constant(field));
        let is_mark = |field: &FieldStats| {
            let is_flag = field.values.first().is_some_and(|value| value == "false" || value == "\"error\"");
            field.parent.is_empty() && field.values.len() == 1 && (is_flag || field.key == "jsonrpc")
        };
        let rank = |path: &str, field: &FieldStats| match self.roles.iter().find(|(_, own)| *own == path) {
            _ if is_mark(field) => Some(0),
            Some((Role::Subtype | Role::Category, _)) => Some(1),
            Some((Role::Message | Role::Status, _)) => Some(2),
            _ => (field.parent.is_empty() && Some(path) != self.holder)
                .then_some(3)
                .or((Some(path) == self.holder).then_some(4)),
        };
        let mut ranked: Vec<_> =
            constant.filter_map(|(path, field)| Some((rank(path, field)?, path, field))).collect();
        ranked.sort_by_key(|(rank, ..)| *rank);
        // What is only a code and a message at the top could be anyone's, so its code must be a listed one.
        let is_weak =
            ranked.iter().all(|(rank, _, field)| *rank > 0 && field.parent.is_empty()) && ranked.len() < 3;
        let tests = ranked.iter().take(3).filter(|(rank, ..)| *rank < 4 || ranked.len() == 1).filter_map(
            |(rank, path, field)| {
                let mut spec = Spec::of(field.types);
                spec.values.extend(field.values.first().filter(|_| *rank == 0).map(|value| {
                    match value.as_str() {
                        "false" => Literal::Flag(false),
                        text => Literal::Text(text.trim_matches('"').into()),
                    }
                }));
                spec.values.retain(|value| value.types() == field.types);
                spec.listed_in = (is_weak && self.path(Role::Subtype) == Some(path)).then_some(Set::Subtypes);
                Some((path.parse().ok()?, spec))
            },
        );
        Condition(tests.collect())
    }

    /// A user's contract is tried first, so it must not claim what the others' examples show to be theirs.
    fn keep_clear_of(&self, others: &Contracts, condition: &mut Condition) {
        let examples = others.iter().filter(|other| other.default).flat_map(|other| &other.examples);
        for example in examples.filter_map(|example| Document::parse(&example.input)) {
            let mut keys =
                example.root().members().filter_map(|(key, _)| Some(Path::join("", key.as_str()?)));
            if condition.holds(example.root(), &CodeSets::default())
                && let Some(path) =
                    keys.find(|key| !self.survey.fields.contains_key(key)).and_then(|key| key.parse().ok())
            {
                condition.0.push((path, Spec::of(Types::ABSENT)));
            }
        }
    }

    fn roles(&mut self) {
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

    fn fields(&mut self) {
        self.line(
            "\n# `required` marks what every error had. Drop it from fields that may be absent.\n[fields]",
        );
        // An object that holds nothing the record needs is left free-form.
        let leads_to_code = |parent: &str| {
            let roles = self.roles.iter().filter(|(role, _)| *role != Role::RequestId);
            roles.filter_map(|(_, path)| path.strip_prefix(parent)).any(|rest| rest.starts_with(['.', '[']))
        };
        let is_declared = |parent: &str| {
            parent.is_empty() || Some(parent.trim_end_matches("[]")) == self.holder || leads_to_code(parent)
        };
        let mut lines = Vec::new();
        for (path, field) in self.survey.fields.iter().filter(|(_, field)| is_declared(&field.parent)) {
            // The items of a list may be of several types, which its members must not narrow to objects.
            let items = field.parent.strip_suffix("[]").and_then(|list| self.survey.fields.get(list));
            if items.is_none_or(|list| list.types.lists_only_objects()) {
                let types = if field.filled == 0 { Types::ANY } else { field.types };
                let spec = Spec { required: self.survey.is_required(field), ..Spec::of(types) };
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

    fn sets(&mut self) {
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
                "\n# A closed set: any other is drift, unless open = [\"subtypes\"] stands at the top.",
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

    fn examples(&mut self) {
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
