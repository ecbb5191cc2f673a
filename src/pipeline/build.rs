//! Makes the record for an envelope, a line of text, a lookalike or damaged input.
//!
//! A JSON envelope is validated as it arrived, but only redacted text goes into its record.

use std::borrow::Cow;
use std::cell::RefCell;
use std::sync::Arc;

use super::context::OriginCache;
use super::{Checker, damaged, limits, lookalike};
use crate::contract::{Contract, Masks, Path, Role, Shape, Validation, ValidationInput, add_request_id};
use crate::json::Value;
use crate::model::text::shorten;
use crate::model::{Envelope, Excerpt, Finding, Level, Name, Origin, Record, Rule, Verdict};
use crate::redact::{Leak, Redactor};

/// Holds what all the records of one stream have in common.
#[derive(Debug)]
pub struct Builder {
    pub checker: Checker,
    /// Where the stream comes from, already redacted.
    pub origin: Arc<Origin>,
    /// The request id from an HTTP header, already redacted.
    header_id: Option<String>,
    pub origins: RefCell<OriginCache>,
}

impl Builder {
    pub fn new(checker: Checker, origin: Origin) -> Self {
        let origin = redacted(origin, &checker.engine.redactor);
        Self { origin, checker, header_id: None, origins: RefCell::default() }
    }

    fn redactor(&self) -> &Redactor {
        &self.checker.engine.redactor
    }

    pub fn set_origin(&mut self, origin: Origin) {
        self.origin = redacted(origin, self.redactor());
    }

    pub fn set_header_id(&mut self, id: Option<&str>) {
        self.header_id =
            id.map(str::trim).filter(|id| !id.is_empty()).map(|id| self.redactor().mask(id).into());
    }

    /// The record for a JSON envelope.
    ///
    /// `cached` is a validation that was made without masks, so its findings could quote a secret. It is used
    /// only if the envelope has nothing to mask; otherwise the envelope is validated again.
    pub fn envelope(
        &self,
        contract: &Contract,
        shape: &Shape,
        root: Value,
        cached: Option<&Validation>,
    ) -> Record {
        let (masks, leaks) = self.redactor().mask_json(root, &mut shape.guarded(root));
        let mut record = Record::new(self.origin.clone(), Envelope::Json(masks.apply(root)));
        match cached {
            Some(validation) if masks.is_empty() => {
                validation.fill(contract, shape, self.input(root, &masks), &mut record)
            }
            _ => self.validate(contract, shape, root, &masks, &mut record),
        }
        self.checker.soften(contract, &mut record);
        finish_record(&mut record, Some(contract), leaks);
        record
    }

    fn validate(&self, contract: &Contract, shape: &Shape, root: Value, masks: &Masks, record: &mut Record) {
        let validation = contract.validate(shape, root, masks, self.origin.status);
        validation.fill(contract, shape, self.input(root, masks), record);
    }

    /// The record for a line of text, or `None` if the line has none of the contract's text shapes. Any further
    /// lines are those that the contract's `nearby` patterns matched.
    pub fn line(&self, contract: &Contract, line: &str) -> Option<Record> {
        let (shape, parts) =
            contract.shapes.iter().find_map(|shape| Some((shape, contract.read_text(shape, line)?)))?;
        let (masked, leak) = self.redactor().mask_and_report(line);
        // A secret is often recognised by the text around it, as in `password=...`. So the whole line is
        // masked first, and the parts are read again from the result.
        let parts = match &masked {
            Cow::Borrowed(_) => parts,
            Cow::Owned(masked) => {
                contract.read_text(shape, masked).or_else(|| crate::json::Document::parse("{}"))?
            }
        };
        let (masks, mut leaks) = self.redactor().mask_json(parts.root(), &mut shape.guarded(parts.root()));
        leaks.extend(leak);
        let text = masks.apply_to_line(parts.root(), masked.into_owned());
        let mut record = Record::new(self.origin.clone(), Envelope::Text(text));
        self.validate(contract, shape, parts.root(), &masks, &mut record);
        self.checker.soften(contract, &mut record);
        finish_record(&mut record, Some(contract), leaks);
        Some(record)
    }

    /// The record for an error that matches no contract.
    pub fn lookalike(&self, root: Value) -> Record {
        let (masks, leaks) = self.redactor().mask_json(root, &mut []);
        let input = self.input(root, &masks);
        let mut record = Record::new(self.origin.clone(), Envelope::Json(masks.apply(root)));
        record.subtype = lookalike::subtype(root, &masks).map(Name::from);
        record.message = lookalike::message(root).and_then(|message| input.excerpt(message, &record));
        for id in lookalike::ids(root) {
            if let Some(id) = input.excerpt(id, &record) {
                add_request_id(&mut record, id);
            }
        }
        self.add_header_id(&mut record);
        record.findings.extend(self.no_contract_finding());
        finish_record(&mut record, None, leaks);
        record
    }

    /// The finding for a lookalike. On a bound source it is a warning, unless a contract overrides the level
    /// or turns the rule off.
    fn no_contract_finding(&self) -> Option<Finding> {
        let matcher = &self.checker.matcher;
        let rule = Rule::NoContract;
        let (level, problem) = if matcher.bound {
            let level = match matcher.contracts.iter().find_map(|contract| contract.levels.get(&rule)) {
                Some(&overridden) => overridden?,
                None => Level::Warning,
            };
            let names: Vec<_> = matcher.contracts.iter().map(|contract| contract.name()).collect();
            let problem = format!(
                "This looks like an error, but does not fit {}, to which its source is bound",
                names.join(" or ")
            );
            (level, Cow::Owned(problem))
        } else {
            (rule.default_level(), Cow::Borrowed("This looks like an error, but fits no default contract"))
        };
        let message = format!("{problem}. {}", rule.next_step());
        Some(Finding { rule, level, path: "".into(), value: None, message })
    }

    /// The record for text that began as an envelope but is not valid JSON. Its contract is unknown, so the
    /// secret fields and the id fields of all the source's contracts are looked for.
    pub fn damaged(&self, text: &str) -> Record {
        let contracts = &self.checker.matcher.contracts;
        let shapes = || contracts.iter().flat_map(|contract| &contract.shapes);
        let mut text = Cow::Borrowed(text.trim_end());
        for key in self.checker.declared_secret_keys() {
            text = damaged::mask_under(text, key);
        }
        let text = self.redactor().mask(&text).into_owned();

        let own_keys = shapes().flat_map(|shape| shape.paths(Role::RequestId)).map(Path::last_key);
        let mut keys: Vec<_> = lookalike::ID_KEYS.into_iter().chain(own_keys).collect();
        keys.sort_unstable();
        keys.dedup();
        let is_real =
            |id: &String| !contracts.iter().flat_map(|it| &it.placeholder_ids).any(|known| known == id);
        let ids: Vec<_> =
            keys.iter().flat_map(|key| damaged::strings_under(&text, key)).filter(is_real).collect();

        let mut record = Record::new(self.origin.clone(), Envelope::Text(text));
        ids.into_iter().for_each(|id| add_request_id(&mut record, Excerpt::Own(id.into())));
        self.add_header_id(&mut record);
        record.verdict = Verdict::Damaged;
        record
    }

    fn input<'a>(&'a self, root: Value<'a>, masks: &'a Masks) -> ValidationInput<'a> {
        ValidationInput { root, masks, header_id: self.header_id.as_deref() }
    }

    /// Adds an id that was found outside the record's envelope.
    pub fn add_id(&self, record: &mut Record, id: &str) {
        add_request_id(record, Excerpt::Own(self.redactor().mask(id).into()));
    }

    fn add_header_id(&self, record: &mut Record) {
        if let Some(id) = &self.header_id {
            add_request_id(record, Excerpt::Own(id.as_str().into()));
        }
    }
}

/// Adds a finding for each leak, sorts the findings with the worst first, and sets the verdict.
fn finish_record(record: &mut Record, contract: Option<&Contract>, leaks: Vec<Leak>) {
    for Leak { rule, path, what } in leaks {
        let place = if path.is_empty() { "The line".into() } else { format!("`{path}`") };
        let remark =
            if rule == Rule::SecretLeak { "does not belong in this error" } else { "errd has masked" };
        let message = format!("{place} holds {what}, which {remark}. {}", rule.next_step());
        let mut finding = Finding { rule, level: rule.default_level(), path, value: None, message };
        if contract.is_none_or(|contract| contract.apply_overrides(&mut finding)) {
            record.findings.push(finding);
        }
    }
    record.findings.sort_by_key(|finding| std::cmp::Reverse(finding.level));
    record.verdict = Verdict::of(&record.findings);
}

/// Masks and shortens every text field of an origin.
fn redacted(mut origin: Origin, redactor: &Redactor) -> Arc<Origin> {
    // There is no `..` here, so that a new field does not compile until someone decides whether to redact it.
    let Origin {
        source,
        service,
        namespace,
        pod,
        container,
        command,
        method,
        path,
        version,
        environment,
        route,
        tags,
        before,
        instance,
        exit_code: _,
        status: _,
    } = &mut origin;
    let optional =
        [service, namespace, pod, container, command, method, path, version, environment, route, instance];
    for text in optional.into_iter().flatten().chain([source]).chain(tags.values_mut()).chain(before) {
        if let Cow::Owned(masked) = redactor.mask(text) {
            *text = masked;
        }
        if let Cow::Owned(short) = shorten(text, limits::ORIGIN_BYTES) {
            *text = short;
        }
    }
    Arc::new(origin)
}
