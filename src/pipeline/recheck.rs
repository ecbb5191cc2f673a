//! Checks a finished record again, with this process's contracts and redactor.
//!
//! `errd exec` makes records with its own configuration and sends them to the daemon, whose contracts may
//! differ. `errd contract learn --extend` also uses this, to try an overlay on stored records.

use super::build::Builder;
use super::matcher::{Classification, ObjectPosition};
use super::{Checker, limits};
use crate::contract::add_request_id;
use crate::json::Document;
use crate::limits::{ENVELOPE_BYTES, NAME_BYTES};
use crate::model::text::shorten;
use crate::model::{Envelope, Excerpt, Finding, Name, Origin, Record, Rule, Verdict};
use crate::redact::MASK;

/// Rules that need the unredacted envelope, the exit code or the id header. A recheck cannot raise them
/// again, so their findings are copied from the old record.
const NEEDS_ORIGINAL: [Rule; 4] =
    [Rule::SecretLeak, Rule::PossibleSecret, Rule::ExitCodeMismatch, Rule::RequestIdMismatch];

impl Checker {
    /// Validates a redacted record again if its contract is loaded here, and otherwise keeps all its
    /// findings. The record comes from outside, so all its text is masked and shortened again in either case.
    pub fn recheck(&self, old: Record) -> Record {
        let builder = Builder::new(self.clone(), Origin::clone(&old.origin));
        let json = if let Envelope::Json(json) = &old.envelope { Document::parse(json) } else { None };
        let (mut record, kept) = match self.revalidate(&builder, &old, json.as_ref()) {
            Some(record) => (record, &NEEDS_ORIGINAL[..]),
            None => {
                (self.redact_again(&builder, &old, json.as_ref()), <Rule as strum::VariantArray>::VARIANTS)
            }
        };
        record.id = old.id;
        record.received = old.received;
        record.event_time = old.event_time;
        record.line = old.line;
        record.stream = old.stream;
        record.trace_id = old.trace_id.as_deref().map(|id| self.mask_and_shorten(id, NAME_BYTES).into());
        for id in old.request_ids().take(crate::contract::limits::REQUEST_IDS) {
            add_request_id(&mut record, Excerpt::Own(self.engine.redactor.mask(id).into()));
        }
        // These may have come from another copy of the error, which is not in the envelope.
        if record.subtype.is_none() && record.contract == old.contract {
            record.subtype =
                old.subtype.as_deref().map(|name| self.mask_and_shorten(name, NAME_BYTES).into());
        }
        if record.message.is_none() && record.contract == old.contract {
            let message = old.message().map(|text| self.mask_and_shorten(text, ENVELOPE_BYTES));
            record.message = message.map(|text| Excerpt::Own(text.into()));
        }
        if record.verdict != Verdict::Damaged {
            self.copy_findings(&old.findings, kept, &mut record);
        }
        record
    }

    /// Builds the record again from its envelope. `None` if no contract here applies to it.
    fn revalidate(&self, builder: &Builder, old: &Record, json: Option<&Document>) -> Option<Record> {
        let contract = old.contract.as_deref().map(|name| self.engine.contracts.get(name));
        let mut record = match (contract, json.map(Document::root)) {
            _ if old.verdict == Verdict::Damaged => {
                builder.damaged(&shorten(old.envelope.as_str(), ENVELOPE_BYTES))
            }
            (Some(contract), Some(root)) => {
                let contract = contract?;
                let closest = contract.closest_shape_to(root, old.origin.status);
                builder.envelope(contract, closest.or_else(|| contract.shape_of(root))?, root, None)
            }
            (Some(contract), None) => {
                builder.line(contract?, &shorten(old.envelope.as_str(), ENVELOPE_BYTES))?
            }
            // A lookalike may match a contract that only this process has. But a finding above its default
            // level means that it came from a bound source, and there it is drift whatever else it matches.
            (None, Some(root)) if old.findings.iter().all(|it| it.level == it.rule.default_level()) => {
                let Classification::Envelope(matched) =
                    self.matcher.identify(root, ObjectPosition::Outermost)
                else {
                    return None;
                };
                builder.envelope(matched.contract, matched.shape, root, None)
            }
            (None, _) => return None,
        };
        // Redaction itself can make a value invalid: the mask has no valid format, and it turns a number into
        // a string. Such a finding is kept only if the original raised it too.
        let was_raised =
            |new: &Finding| old.findings.iter().any(|it| (it.rule, &it.path) == (new.rule, &new.path));
        let is_masked = |new: &Finding| {
            let Some(json) = json else { return false };
            let Ok(path) = new.path.parse::<crate::contract::Path>() else { return false };
            path.get(json.root()).is_some_and(|value| value.raw().contains(MASK))
        };
        record.findings.retain(|new| {
            !matches!(new.rule, Rule::BadValue | Rule::WrongType) || !is_masked(new) || was_raised(new)
        });
        Some(record)
    }

    /// Copies a record that cannot be validated here, masking and shortening its text.
    fn redact_again(&self, builder: &Builder, old: &Record, json: Option<&Document>) -> Record {
        let envelope = match json.map(Document::root) {
            Some(root) => Envelope::Json(self.engine.redactor.mask_json(root, &mut []).0.apply(root)),
            None => Envelope::Text(self.mask_and_shorten(old.envelope.as_str(), ENVELOPE_BYTES)),
        };
        let name =
            |name: &Option<Name>| name.as_deref().map(|name| self.mask_and_shorten(name, NAME_BYTES).into());
        let free_text = |text: Option<&str>| {
            text.map(|text| Excerpt::Own(self.mask_and_shorten(text, ENVELOPE_BYTES).into()))
        };
        Record {
            contract: name(&old.contract),
            shape: name(&old.shape),
            category: name(&old.category),
            subtype: name(&old.subtype),
            code: name(&old.code),
            message: free_text(old.message()),
            hint: free_text(old.hint()),
            retryable: old.retryable,
            ..Record::new(builder.origin.clone(), envelope)
        }
    }

    /// Copies the old findings of the `kept` rules into the record, and sets its verdict.
    fn copy_findings(&self, old: &[Finding], kept: &[Rule], record: &mut Record) {
        let contract = record.contract.as_deref().and_then(|name| self.engine.contracts.get(name));
        for old in old.iter().filter(|old| kept.contains(&old.rule)).take(limits::RECHECKED_FINDINGS) {
            let mut finding = Finding {
                path: self.mask_and_shorten(&old.path, NAME_BYTES).into(),
                value: old.value.as_deref().map(|value| self.mask_and_shorten(value, NAME_BYTES).into()),
                message: self.mask_and_shorten(&old.message, limits::RECHECKED_MESSAGE_BYTES),
                ..*old
            };
            let is_new =
                record.findings.iter().all(|it| (it.rule, &it.path) != (finding.rule, &finding.path));
            if is_new && contract.is_none_or(|contract| contract.apply_overrides(&mut finding)) {
                record.findings.push(finding);
            }
        }
        if let Some(contract) = contract {
            self.soften(contract, record);
        }
        record.findings.sort_by_key(|finding| std::cmp::Reverse(finding.level));
        record.verdict = Verdict::of(&record.findings);
    }

    fn mask_and_shorten(&self, text: &str, bytes: usize) -> String {
        shorten(&self.engine.redactor.mask(text), bytes).into_owned()
    }
}
