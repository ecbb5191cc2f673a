//! Validates an envelope's category, subtype and code: first against the code sets, then against the
//! constraints of the entries that they name.
//!
//! One cause should give one finding, so most steps are skipped once an earlier one has explained the
//! problem.

use super::{Validation, Validator, quoted};
use crate::contract::{CodeConstraints, CodeSet, Role};
use crate::model::text::closest;
use crate::model::{Name, Rule};

/// When one of these rules was raised, a `code_mismatch` would only repeat the same problem.
const EXPLAINS_MISMATCH: [Rule; 4] =
    [Rule::UnknownApiCode, Rule::AdHocSubtype, Rule::UndeclaredSubtype, Rule::CategoryMismatch];

impl<'a> Validator<'a> {
    /// Runs all the code set checks. If the producer sends no category, this also derives one for the record.
    pub(super) fn check_code_sets(&mut self, validation: &mut Validation, response_status: Option<u16>) {
        let sets = &self.shape.code_sets;
        let category = self.look_up(Role::Category, validation.category.as_deref(), &sets.categories);
        if self.has_raised(&[Rule::UnknownCategory]) {
            return;
        }
        let mut subtype = self.look_up(Role::Subtype, validation.subtype.as_deref(), &sets.subtypes);
        let mut code = self.look_up(Role::Code, validation.code.as_deref(), &sets.codes);
        if self.shape.own_categories {
            // The constraints name the contract's categories, which this shape does not use.
            subtype = None;
            code = None;
        }

        if let Some(entry) = subtype
            && (category.is_some() || sets.categories.is_empty())
        {
            self.check_subtype_category(entry, validation);
        }
        if let Some(entry) = code
            && !self.has_raised(&EXPLAINS_MISMATCH)
        {
            self.check_code_mapping(entry, validation);
        }

        // If the envelope's category is missing or wrong, the remaining checks use the one that the
        // contract gives its subtype or code.
        let implied_category =
            [subtype, code].into_iter().flatten().find_map(|entry| entry.categories.first());
        let category = match implied_category {
            Some(name) if category.is_none() || self.has_raised(&[Rule::CategoryMismatch]) => {
                sets.categories.entry(name)
            }
            _ => category,
        };
        // The most specific entry comes first, and takes precedence.
        let entries = [code, subtype, category];
        if entries.iter().flatten().any(|entry| !entry.expect.0.is_empty()) {
            self.check_expected_values(entries, validation);
        }
        let status = self.check_statuses(entries, validation, response_status);

        let producer_has_no_category = self.shape.paths(Role::Category).is_empty()
            || (self.shape.text.is_some() && validation.category.is_none());
        if producer_has_no_category {
            validation.category = implied_category.or_else(|| self.category_of_status(status?)).cloned();
        }
        if validation.subtype.is_none() {
            validation.subtype = code.and_then(|entry| entry.name.clone());
        }
        if validation.retryable.is_none() {
            // The subtype is the finer name, so here it comes before the code.
            let category = validation.category.as_deref().and_then(|name| sets.categories.entry(name));
            validation.retryable =
                [subtype, code, category].into_iter().flatten().find_map(|it| it.retryable);
        }
    }

    fn has_raised(&self, rules: &[Rule]) -> bool {
        self.findings.iter().any(|finding| rules.contains(&finding.rule))
    }

    /// Returns the name's entry in the set. A name with no entry is reported, unless its field already has a
    /// finding.
    fn look_up(&mut self, role: Role, name: Option<&str>, set: &'a CodeSet) -> Option<&'a CodeConstraints> {
        let name = name?;
        let entry = set.entry(name);
        if entry.is_none() && !self.has_finding_at(self.path(role)) {
            self.report_unlisted(role, name, set);
        }
        entry
    }

    fn report_unlisted(&mut self, role: Role, name: &str, set: &CodeSet) {
        let path = self.path(role);
        let shown = quoted(name);
        let is_ad_hoc = role == Role::Subtype
            && self.contract.ad_hoc.as_ref().is_some_and(|ad_hoc| name.starts_with(&*ad_hoc.prefix));
        if is_ad_hoc {
            let problem = format_args!(
                "The subtype {shown} is marked temporary, and the contract expects a declared one"
            );
            self.raise(Rule::AdHocSubtype, path, Some(name), problem);
            return;
        }
        if set.is_empty() {
            return;
        }
        if set.open {
            let problem = format_args!("The {role} {shown} is not in the contract's list, which is open");
            self.raise(Rule::UnlistedCode, path, Some(name), problem);
            return;
        }
        let rule = match role {
            Role::Category => Rule::UnknownCategory,
            Role::Subtype => Rule::UndeclaredSubtype,
            _ => Rule::UnknownApiCode,
        };
        // Edit distance is slow, and a producer may send a new name in every envelope. So only names with
        // a similar length and the same first two bytes are compared.
        let similar = set
            .names()
            .filter(|known| known.len().abs_diff(name.len()) <= 2 && known.get(..2) == name.get(..2));
        let guess =
            closest(name, similar).map(|known| format!(" (the nearest is `{known}`)")).unwrap_or_default();
        let count = set.entries.len();
        let problem =
            format_args!("The {role} {shown} is not among the {count} that the contract declares{guess}");
        self.raise(rule, path, Some(name), problem);
    }

    /// Raises `category_mismatch` if the subtype came with a category that its entry does not allow.
    fn check_subtype_category(&mut self, entry: &CodeConstraints, validation: &Validation) {
        let Some(category) = &validation.category else { return };
        let Some(subtype) = &validation.subtype else { return };
        if !entry.allows_category(category) {
            let actual = quoted(category);
            let expected = entry.pair();
            let problem = format_args!(
                "The subtype `{subtype}` is under {actual}, but the contract has it under {expected}"
            );
            self.raise(Rule::CategoryMismatch, self.path(Role::Subtype), Some(subtype), problem);
        }
    }

    /// Raises `code_mismatch` if the code came with another category or subtype than its entry maps it to.
    fn check_code_mapping(&mut self, entry: &CodeConstraints, validation: &Validation) {
        let Some(code) = validation.code.as_deref() else { return };
        let category = validation.category.as_deref();
        let subtype = validation.subtype.as_deref();
        let agrees = category.is_none_or(|category| entry.allows_category(category))
            && subtype.zip(entry.subtype.as_deref()).is_none_or(|(actual, expected)| actual == expected);
        if agrees
            || self.is_malformed(self.path(Role::Category))
            || self.is_malformed(self.path(Role::Subtype))
        {
            return;
        }
        let pair = category.into_iter().chain(subtype).collect::<Vec<_>>().join("/");
        let actual = quoted(&pair);
        let expected = entry.pair();
        let problem =
            format_args!("The code {code} came as {actual}, but the contract maps it to {expected}");
        self.raise(Rule::CodeMismatch, self.path(Role::Code), Some(code), problem);
    }

    /// Whether the field at this path was already reported for its type or its value.
    fn is_malformed(&self, path: &str) -> bool {
        let malformed = [Rule::WrongType, Rule::BadValue];
        self.findings.iter().any(|finding| finding.path == path && malformed.contains(&finding.rule))
    }

    /// Checks the entries' `expect` conditions. If several entries constrain one path, the first one decides.
    fn check_expected_values(&mut self, entries: [Option<&'a CodeConstraints>; 3], validation: &Validation) {
        let all = || entries.into_iter().flatten().flat_map(|entry| &entry.expect.0);
        for (index, (path, spec)) in all().enumerate() {
            let is_overridden = all().take(index).any(|(earlier, _)| earlier == path);
            if is_overridden {
                continue;
            }
            let Some(value) = path.get(self.root) else { continue };
            if spec.violation(Some(value), &self.shape.code_sets).is_some()
                && !self.is_malformed(path.as_str())
                && !self.has_raised(&EXPLAINS_MISMATCH)
            {
                let name = most_specific_name(validation);
                let owner = quoted(name.unwrap_or_default());
                let actual = quoted(self.display_text(value).unwrap_or_default());
                let expected = spec.expectation();
                let problem =
                    format_args!("`{path}` is {actual}, but the contract expects {expected} for {owner}");
                self.raise(Rule::CodeMismatch, path.as_str(), name, problem);
            }
        }
    }

    /// Checks the HTTP status in the envelope and that of the response against the first entry that lists
    /// statuses. If no entry does, the two must equal each other.
    ///
    /// Returns the envelope's status, or the response's if the envelope has none.
    fn check_statuses(
        &mut self,
        entries: [Option<&CodeConstraints>; 3],
        validation: &Validation,
        response_status: Option<u16>,
    ) -> Option<u16> {
        let mut in_envelope = self.text(Role::Status).and_then(|text| text.parse::<i64>().ok());
        let in_response = response_status.map(i64::from);
        let status = in_envelope.or(in_response)?;
        let path = self.path(Role::Status);
        let name = most_specific_name(validation);
        if self.is_malformed(path) {
            in_envelope = None;
        }
        if let Some(entry) = entries.into_iter().flatten().find(|entry| !entry.statuses.is_empty()) {
            for (actual, path, whose) in [(in_envelope, path, "envelope"), (in_response, "", "response")] {
                let Some(actual) = actual else { continue };
                if u16::try_from(actual).is_ok_and(|actual| entry.has_status(actual)) {
                    continue;
                }
                let expected =
                    entry.statuses.iter().map(ToString::to_string).collect::<Vec<_>>().join(" or ");
                let owner = quoted(name.unwrap_or_default());
                let problem = format_args!(
                    "The {whose}'s status is {actual}, but the contract expects {expected} for {owner}"
                );
                self.raise(Rule::StatusMismatch, path, name, problem);
                break;
            }
        } else if let Some(in_envelope) = in_envelope
            && let Some(in_response) = in_response
            && in_envelope != in_response
        {
            let problem =
                format_args!("The envelope's status is {in_envelope}, but the response's is {in_response}");
            self.raise(Rule::StatusMismatch, path, name, problem);
        }
        status.try_into().ok()
    }

    /// The first declared category that lists this HTTP status.
    fn category_of_status(&self, status: u16) -> Option<&'a Name> {
        let mut categories = self.shape.code_sets.categories.entries.iter();
        categories.find(|(_, entry)| entry.has_status(status)).map(|(name, _)| name)
    }
}

fn most_specific_name(validation: &Validation) -> Option<&str> {
    validation.subtype.as_deref().or(validation.code.as_deref()).or(validation.category.as_deref())
}
