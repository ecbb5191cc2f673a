//! The category, subtype and code against their sets, and against what the contract ties to each.

use super::{Judge, Validation, quoted};
use crate::contract::{CodeConstraints, CodeSet, Role};
use crate::model::text::closest;
use crate::model::{Name, Rule};

/// Beside these, a code's disagreement with the catalog is no news.
const EXPLAINS_MISMATCH: [Rule; 4] =
    [Rule::UnknownApiCode, Rule::AdHocSubtype, Rule::UndeclaredSubtype, Rule::CategoryMismatch];

impl<'a> Judge<'a> {
    /// Also gives the judgement the contract's category when the envelope has none.
    pub(super) fn catalogs(&mut self, judgement: &mut Validation, response: Option<u16>) {
        let catalogs = &self.shape.catalogs;
        let category = self.listed(Role::Category, judgement.category.as_deref(), &catalogs.categories);
        if self.has_raised(&[Rule::UnknownCategory]) {
            return;
        }
        let subtype = self.listed(Role::Subtype, judgement.subtype.as_deref(), &catalogs.subtypes);
        let code = self.listed(Role::Code, judgement.code.as_deref(), &catalogs.codes);
        // A shape with categories of its own is from another scheme than the contract's ties.
        let (subtype, code) = if self.shape.own_categories { (None, None) } else { (subtype, code) };

        if let Some(entry) = subtype.filter(|_| category.is_some() || catalogs.categories.is_empty()) {
            self.subtype_under_category(entry, judgement);
        }
        if let Some(entry) = code.filter(|_| !self.has_raised(&EXPLAINS_MISMATCH)) {
            self.code_agrees(entry, judgement);
        }
        let grouping = [subtype, code].into_iter().flatten().find_map(|entry| entry.categories.first());
        let category = match grouping {
            Some(name) if category.is_none() || self.has_raised(&[Rule::CategoryMismatch]) => {
                catalogs.categories.entry(name)
            }
            _ => category,
        };
        let entries = [code, subtype, category];
        if entries.iter().flatten().any(|entry| !entry.expect.0.is_empty()) {
            self.expectations(entries, judgement);
        }
        let status = self.statuses(entries, judgement, response);
        if self.shape.paths(Role::Category).is_empty()
            || (self.shape.text.is_some() && judgement.category.is_none())
        {
            judgement.category = grouping.or_else(|| self.category_of_status(status?)).cloned();
        }
    }

    fn has_raised(&self, rules: &[Rule]) -> bool {
        self.findings.iter().any(|finding| rules.contains(&finding.rule))
    }

    /// The name's entry. A name that has none raises the rule of its role.
    fn listed(
        &mut self,
        role: Role,
        name: Option<&str>,
        catalog: &'a CodeSet,
    ) -> Option<&'a CodeConstraints> {
        let (name, path) = (name?, self.path(role));
        let entry = catalog.entry(name);
        if entry.is_none() && !self.has_finding_at(path) {
            self.unlisted(role, name, catalog);
        }
        entry
    }

    fn unlisted(&mut self, role: Role, name: &str, catalog: &CodeSet) {
        let (path, shown) = (self.path(role), quoted(name));
        let ad_hoc =
            self.contract.ad_hoc.as_ref().filter(|it| role == Role::Subtype && name.starts_with(&*it.prefix));
        if ad_hoc.is_some() {
            let seen = format_args!(
                "The subtype {shown} is marked temporary, and the contract expects a declared one"
            );
            self.raise(Rule::AdHocSubtype, path, Some(name), seen);
        } else if catalog.is_empty() {
        } else if catalog.open {
            let seen = format_args!("The {role} {shown} is not in the contract's list, which is open");
            self.raise(Rule::UnlistedCode, path, Some(name), seen);
        } else {
            let rule = match role {
                Role::Category => Rule::UnknownCategory,
                Role::Subtype => Rule::UndeclaredSubtype,
                _ => Rule::UnknownApiCode,
            };
            // Comparing with every name would let a stream of new ones cost more than all the rest.
            let alike = catalog
                .names()
                .filter(|known| known.len().abs_diff(name.len()) <= 2 && known.get(..2) == name.get(..2));
            let guess =
                closest(name, alike).map(|known| format!(" (the nearest is `{known}`)")).unwrap_or_default();
            let count = catalog.entries.len();
            self.raise(
                rule,
                path,
                Some(name),
                format_args!("The {role} {shown} is not among the {count} that the contract declares{guess}"),
            );
        }
    }

    fn subtype_under_category(&mut self, entry: &CodeConstraints, judgement: &Validation) {
        let (Some(category), Some(subtype)) = (&judgement.category, &judgement.subtype) else { return };
        if !entry.allows_category(category) {
            let (under, home) = (quoted(category), entry.pair());
            let seen = format_args!(
                "The subtype `{subtype}` stands under {under}, but the contract has it under {home}"
            );
            self.raise(Rule::CategoryMismatch, self.path(Role::Subtype), Some(subtype), seen);
        }
    }

    fn code_agrees(&mut self, entry: &CodeConstraints, judgement: &Validation) {
        let (category, subtype) = (judgement.category.as_deref(), judgement.subtype.as_deref());
        let agrees = category.is_none_or(|category| entry.allows_category(category))
            && subtype.zip(entry.subtype.as_deref()).is_none_or(|(seen, tied)| seen == tied);
        let Some(code) = judgement.code.as_deref().filter(|_| !agrees) else { return };
        if ![Role::Category, Role::Subtype].iter().any(|&role| self.has_error_at(self.path(role))) {
            let pair = category.into_iter().chain(subtype).collect::<Vec<_>>().join("/");
            let (pair, tied) = (quoted(&pair), entry.pair());
            let seen = format_args!("The code {code} came as {pair}, but the contract ties it to {tied}");
            self.raise(Rule::CodeMismatch, self.path(Role::Code), Some(code), seen);
        }
    }

    fn has_error_at(&self, path: &str) -> bool {
        let malformed = [Rule::WrongType, Rule::BadValue];
        self.findings.iter().any(|finding| finding.path == path && malformed.contains(&finding.rule))
    }

    /// For each path, the most specific entry that speaks of it decides.
    fn expectations(&mut self, entries: [Option<&'a CodeConstraints>; 3], judgement: &Validation) {
        let all = || entries.into_iter().flatten().flat_map(|entry| &entry.expect.0);
        for (index, (path, spec)) in all().enumerate() {
            let overridden = all().take(index).any(|(earlier, _)| earlier == path);
            let Some(value) = path.get(self.root).filter(|_| !overridden) else { continue };
            if spec.broken_by(Some(value), &self.shape.catalogs).is_some()
                && !self.has_error_at(path.as_str())
                && !self.has_raised(&EXPLAINS_MISMATCH)
            {
                let (name, shown) = (finest_name(judgement), self.shown(value).unwrap_or_default());
                let (shown, owner, tied) =
                    (quoted(shown), quoted(name.unwrap_or_default()), spec.expectation());
                let seen = format_args!("`{path}` is {shown}, but the contract ties {owner} to {tied}");
                self.raise(Rule::CodeMismatch, path.as_str(), name, seen);
            }
        }
    }

    /// Checks the envelope's own status and the response's, and returns the first of them that is known.
    fn statuses(
        &mut self,
        entries: [Option<&CodeConstraints>; 3],
        judgement: &Validation,
        response: Option<u16>,
    ) -> Option<u16> {
        let own = self.text(Role::Status).and_then(|text| text.parse::<i64>().ok());
        let response = response.map(i64::from);
        let status = own.or(response)?;
        let (path, name) = (self.path(Role::Status), finest_name(judgement));
        let own = own.filter(|_| !self.has_error_at(path));
        if let Some(entry) = entries.into_iter().flatten().find(|entry| !entry.statuses.is_empty()) {
            let is_wrong =
                |status: &i64| !u16::try_from(*status).is_ok_and(|status| entry.has_status(status));
            let wrong = own.filter(is_wrong).map(|status| (status, path, "envelope"));
            if let Some((status, path, whose)) =
                wrong.or(response.filter(is_wrong).map(|it| (it, "", "response")))
            {
                let tied = entry.statuses.iter().map(ToString::to_string).collect::<Vec<_>>().join(" or ");
                let owner = quoted(name.unwrap_or_default());
                let seen =
                    format_args!("The {whose}'s status is {status}, but the contract ties {owner} to {tied}");
                self.raise(Rule::StatusMismatch, path, name, seen);
            }
        } else if let Some((own, response)) = own.zip(response).filter(|(own, response)| own != response) {
            let seen = format_args!("The envelope's status is {own}, but the response's is {response}");
            self.raise(Rule::StatusMismatch, path, name, seen);
        }
        status.try_into().ok()
    }

    fn category_of_status(&self, status: u16) -> Option<&'a Name> {
        let mut categories = self.shape.catalogs.categories.entries.iter();
        categories.find(|(_, entry)| entry.has_status(status)).map(|(name, _)| name)
    }
}

fn finest_name(judgement: &Validation) -> Option<&str> {
    judgement.subtype.as_deref().or(judgement.code.as_deref()).or(judgement.category.as_deref())
}
