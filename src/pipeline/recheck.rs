//! Records that another errd made, under this one's rules.

use super::binding::{Classification, ObjectPosition};
use super::build::Builder;
use super::{Checker, limits};
use crate::contract::add_request_id;
use crate::json::Document;
use crate::limits::{ENVELOPE_BYTES, NAME_BYTES};
use crate::model::text::shorten;
use crate::model::{Envelope, Excerpt, Finding, Name, Origin, Record, Rule, Verdict};
use crate::redact::MASK;

/// What only the unredacted envelope, or the process that printed it, could show.
const FIRST_HAND: [Rule; 3] = [Rule::SecretLeak, Rule::ExitCodeMismatch, Rule::RequestIdMismatch];

impl Checker {
    /// Checks a redacted record again if its contract is known here, and masks it with the patterns here.
    /// Nothing in it is trusted: every text is masked and bounded anew.
    pub fn recheck(&self, old: Record) -> Record {
        let builder = Builder::new(self.clone(), Origin::clone(&old.origin));
        let json = if let Envelope::Json(json) = &old.envelope { Document::parse(json) } else { None };
        let (mut record, kept) = match self.judged_again(&builder, &old, json.as_ref()) {
            Some(record) => (record, &FIRST_HAND[..]),
            None => {
                (self.masked_again(&builder, &old, json.as_ref()), <Rule as strum::VariantArray>::VARIANTS)
            }
        };
        (record.id, record.received, record.event_time) = (old.id, old.received, old.event_time);
        (record.line, record.stream) = (old.line, old.stream);
        record.trace_id = old.trace_id.as_deref().map(|id| self.clean(id, NAME_BYTES).into());
        for id in old.request_ids().take(crate::contract::limits::REQUEST_IDS) {
            add_request_id(&mut record, Excerpt::Own(self.engine.redactor.mask(id).into()));
        }
        if record.verdict != Verdict::Damaged {
            self.carry_findings(&old.findings, kept, &mut record);
        }
        record
    }

    fn judged_again(&self, builder: &Builder, old: &Record, json: Option<&Document>) -> Option<Record> {
        let contract = old.contract.as_deref().map(|name| self.engine.contracts.get(name));
        let mut record = match (contract, json.map(Document::root)) {
            _ if old.verdict == Verdict::Damaged => {
                builder.damaged(&shorten(old.envelope.as_str(), ENVELOPE_BYTES))
            }
            (Some(contract), Some(root)) => {
                builder.envelope(contract?, contract?.shape_of(root)?, root, None)
            }
            (Some(contract), None) => {
                builder.line(contract?, &shorten(old.envelope.as_str(), ENVELOPE_BYTES))?
            }
            // A lookalike from a bound source is drift whatever else it may fit.
            (None, Some(root)) if old.findings.iter().all(|it| it.level == it.rule.default_level()) => {
                let Classification::Envelope(fit) = self.binding.identify(root, ObjectPosition::Outermost)
                else {
                    return None;
                };
                builder.envelope(fit.contract, fit.shape, root, None)
            }
            (None, _) => return None,
        };
        // The mask fits no format, and turns a number into a string.
        let was_raised =
            |new: &Finding| old.findings.iter().any(|it| (it.rule, &it.path) == (new.rule, &new.path));
        let is_masked = |new: &Finding| {
            let value = new
                .path
                .parse::<crate::contract::Path>()
                .ok()
                .zip(json)
                .and_then(|(path, json)| path.get(json.root()));
            value.is_some_and(|value| value.raw().contains(MASK))
        };
        record.findings.retain(|new| {
            !matches!(new.rule, Rule::BadValue | Rule::WrongType) || !is_masked(new) || was_raised(new)
        });
        Some(record)
    }

    fn masked_again(&self, builder: &Builder, old: &Record, json: Option<&Document>) -> Record {
        let envelope = match json.map(Document::root) {
            Some(root) => Envelope::Json(self.engine.redactor.mask_json(root, &mut []).0.apply(root)),
            None => Envelope::Text(self.clean(old.envelope.as_str(), ENVELOPE_BYTES)),
        };
        let name = |name: &Option<Name>| name.as_deref().map(|name| self.clean(name, NAME_BYTES).into());
        let prose =
            |text: Option<&str>| text.map(|text| Excerpt::Own(self.clean(text, ENVELOPE_BYTES).into()));
        Record {
            contract: name(&old.contract),
            shape: name(&old.shape),
            category: name(&old.category),
            subtype: name(&old.subtype),
            code: name(&old.code),
            message: prose(old.message()),
            hint: prose(old.hint()),
            retryable: old.retryable,
            ..Record::new(builder.origin.clone(), envelope)
        }
    }

    fn carry_findings(&self, old: &[Finding], kept: &[Rule], record: &mut Record) {
        let contract = record.contract.as_deref().and_then(|name| self.engine.contracts.get(name));
        for old in old.iter().filter(|old| kept.contains(&old.rule)).take(limits::HANDED_OVER_FINDINGS) {
            let mut finding = Finding {
                path: self.clean(&old.path, NAME_BYTES).into(),
                value: old.value.as_deref().map(|value| self.clean(value, NAME_BYTES).into()),
                message: self.clean(&old.message, limits::HANDED_OVER_MESSAGE_BYTES),
                ..*old
            };
            let is_new =
                record.findings.iter().all(|it| (it.rule, &it.path) != (finding.rule, &finding.path));
            if is_new && contract.is_none_or(|contract| contract.weigh(&mut finding)) {
                record.findings.push(finding);
            }
        }
        record.findings.sort_by_key(|finding| std::cmp::Reverse(finding.level));
        record.verdict = Verdict::of(&record.findings);
    }

    fn clean(&self, text: &str, bytes: usize) -> String {
        shorten(&self.engine.redactor.mask(text), bytes).into_owned()
    }
}
