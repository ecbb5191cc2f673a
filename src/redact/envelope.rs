//! Redacts an envelope: the secrets in every key and string, and every string under a secret's name.

use std::borrow::Cow;
use std::ops::Range;

use super::assess::{NameLink, assess};
use super::names::{NAMED_KEYS, NAMING_KEYS, NameKind, classify_member, classify_name_at_end};
use super::text::is_one_of;
use super::{
    Confidence, MASK, Redactor, SecretKind, SecretSpan, assignments, cards, commands, detect, forbidden,
    limits, masked, surest_credential,
};
use crate::contract::{Forbidden, Guard, Masks, Path};
use crate::json::{JsonKind, Value};
use crate::model::{Name, Rule};

/// A field that held a credential, or something that its contract forbids.
#[derive(Debug, PartialEq, Eq)]
pub struct Leak {
    /// `secret_leak`, or `possible_secret` for a doubtful match.
    pub rule: Rule,
    pub path: Name,
    /// A description for the finding, such as "a JWT".
    pub what: &'static str,
}

impl Redactor {
    /// Returns the replacements to make in `envelope`, and its leaks. `guarded` holds the values for which the
    /// contract has redaction options.
    pub fn mask_json(&self, envelope: Value, guarded: &mut [(Value, &Guard)]) -> (Masks, Vec<Leak>) {
        if guarded.is_empty()
            && let Some(addresses) = self.addresses_if_only_secrets(envelope.raw())
        {
            if addresses.is_empty() {
                return Default::default();
            }
            let mut walk = JsonRedaction::new(self, &[]);
            walk.strings_around(envelope, envelope.span().start, &addresses);
            return (walk.masks, walk.leaks);
        }
        guarded.sort_by_key(|(value, _)| value.span().start);
        self.walk(envelope, guarded)
    }

    /// A fast path: the e-mail addresses in JSON text, in order, if one search of all of it shows that there is
    /// nothing else to mask. That is so for most envelopes, and the list is usually empty.
    ///
    /// That works only if the text has no escapes, so that each string appears as it is, and no list of lists,
    /// because the name in `[["password","x"]]` is recognised by the structure.
    fn addresses_if_only_secrets(&self, json: &str) -> Option<Vec<SecretSpan>> {
        let bytes = json.as_bytes();
        let opens_a_flat_list = |at: usize| bytes[at] == b'[' && bytes.get(at + 1) != Some(&b'[');
        if !self.patterns.is_empty() || !memchr::memchr3_iter(b'\\', b'%', b'[', bytes).all(opens_a_flat_list)
        {
            return None;
        }
        let found = detect::secrets(json);
        let has_others =
            found.depends_on_structure || found.spans.iter().any(|span| span.kind != SecretKind::Email);
        if has_others { None } else { Some(found.spans) }
    }

    pub(super) fn walk(&self, envelope: Value, guarded: &[(Value, &Guard)]) -> (Masks, Vec<Leak>) {
        let mut walk = JsonRedaction::new(self, guarded);
        walk.value(envelope, InheritedOptions::default());
        (walk.masks, walk.leaks)
    }
}

/// What applies to a value because of where it is. The first three fields come from the contract's [`Guard`]s.
#[derive(Clone, Copy, Default)]
struct InheritedOptions<'a> {
    declared_secret: bool,
    forbid: &'a [Forbidden],
    keep_last: Option<usize>,
    under_name: Option<SecretName>,
    /// The value is an item of an array that starts with another array.
    in_list_of_lists: bool,
}

/// The secret's name that a value is under.
#[derive(Clone, Copy)]
struct SecretName {
    kind: NameKind,
    link: NameLink,
}

impl SecretName {
    /// Whether a number is the secret, as in `"otp": 482913`. Under other names, such as `token`, it is a count.
    fn hides_number(self, number: Value) -> bool {
        matches!(self.kind, NameKind::Password | NameKind::ShortCode)
            && self.link == NameLink::Assigned
            && assess(number.raw(), self.kind, self.link).is_some()
    }
}

/// The state of one walk over an envelope.
struct JsonRedaction<'a> {
    redactor: &'a Redactor,
    /// The values that have a guard, in document order.
    guarded: &'a [(Value<'a>, &'a Guard)],
    /// The keys from the root to the current value, with `None` for an array's item.
    path: Vec<Option<Value<'a>>>,
    masks: Masks,
    leaks: Vec<Leak>,
}

impl<'a> JsonRedaction<'a> {
    fn new(redactor: &'a Redactor, guarded: &'a [(Value<'a>, &'a Guard)]) -> Self {
        Self { redactor, guarded, path: Vec::new(), masks: Masks::default(), leaks: Vec::new() }
    }

    /// Masks only the keys and strings in which one of `spans` starts. Those are sorted, and count from `base`.
    fn strings_around(&mut self, value: Value<'a>, base: usize, spans: &[SecretSpan]) {
        let Range { start, end } = value.span();
        let next = spans.partition_point(|span| base + span.range.start < start);
        if spans.get(next).is_none_or(|span| base + span.range.start >= end) {
            return;
        }
        if value.kind() == JsonKind::String {
            return self.string(value, InheritedOptions::default());
        }
        for (key, member) in value.members() {
            self.path.push(Some(key));
            self.strings_around(key, base, spans);
            self.strings_around(member, base, spans);
            self.path.pop();
        }
        self.path.push(None);
        value.items().for_each(|item| self.strings_around(item, base, spans));
        self.path.pop();
    }

    fn value(&mut self, value: Value<'a>, mut options: InheritedOptions<'a>) {
        if let Ok(index) = self.guarded.binary_search_by_key(&value.span().start, |(it, _)| it.span().start) {
            let guard = self.guarded[index].1;
            options.declared_secret |= guard.secret;
            if !guard.forbid.is_empty() {
                options.forbid = &guard.forbid;
            }
            options.keep_last = guard.keep_last.or(options.keep_last);
        }
        match value.kind() {
            JsonKind::String | JsonKind::Number if options.declared_secret => {
                self.masks.replace(value, MASK.into())
            }
            JsonKind::String | JsonKind::Number if self.is_card_number(value) => {
                self.mask_whole(value, cards::DESCRIPTION, Confidence::Doubtful)
            }
            JsonKind::Number if options.under_name.is_some_and(|name| name.hides_number(value)) => {
                self.mask_whole(value, assignments::DESCRIPTION, Confidence::Doubtful)
            }
            JsonKind::String => self.string(value, options),
            JsonKind::Object => self.members(value, options),
            JsonKind::Array => self.items(value, options),
            JsonKind::Null | JsonKind::Bool | JsonKind::Number => {}
        }
    }

    fn members(&mut self, object: Value<'a>, options: InheritedOptions<'a>) {
        let mut previous_value = None;
        for (key, value) in object.members() {
            self.path.push(Some(key));
            self.string(key, InheritedOptions::default());
            let key = key.as_str().unwrap_or_default();
            let own_name = match secret_name(key) {
                None if is_one_of(key, NAMED_KEYS) => name_given_by_sibling(object, key, previous_value),
                own_name => own_name,
            };
            let under_name = match (own_name, options.under_name) {
                (Some(kind), _) => Some(SecretName { kind, link: NameLink::Assigned }),
                (None, Some(outer)) => {
                    classify_member(outer.kind, key).map(|kind| SecretName { kind, link: NameLink::Near })
                }
                (None, None) => None,
            };
            self.value(value, InheritedOptions { under_name, in_list_of_lists: false, ..options });
            previous_value = Some(value);
            self.path.pop();
        }
    }

    fn items(&mut self, array: Value<'a>, options: InheritedOptions<'a>) {
        // A map is often written as a list of pairs, `[["password", "..."]]`.
        let is_pair = options.in_list_of_lists && array.items().take(3).count() == 2;
        let in_list_of_lists = array.raw().starts_with("[[");
        let inherited = options.under_name.map(|name| SecretName { link: NameLink::Near, ..name });
        let password = commands::password_in_array(array.raw());
        let mut named_by_previous = None;
        self.path.push(None);
        for item in array.items() {
            let offset = item.span().start - array.span().start;
            if let Some(SecretSpan { range, kind: SecretKind::Credential(what, confidence) }) = &password
                && (offset..offset + item.raw().len()).contains(&range.start)
            {
                self.mask_whole(item, what, *confidence);
                continue;
            }
            let under_name = named_by_previous.or(inherited);
            self.value(item, InheritedOptions { under_name, in_list_of_lists, ..options });
            // An item can name the next one: in a pair, as a flag, or in Node's flat list of headers.
            let text = item.as_str().unwrap_or_default();
            let link = match is_pair {
                true => NameLink::Assigned,
                false if text.starts_with("--") => NameLink::Labelled,
                false => NameLink::Near,
            };
            named_by_previous = secret_name(text).map(|kind| SecretName { kind, link });
        }
        self.path.pop();
    }

    /// Whether the value is a card number and nothing else, under a key such as `pan`, or in `"card":{"number":...}`.
    fn is_card_number(&self, value: Value) -> bool {
        let text = value.as_str().unwrap_or(value.raw());
        if cards::number_at(text, 0) != Some(0..text.len()) {
            return false;
        }
        let keys = || self.path.iter().rev().flatten().filter_map(|key| key.as_str());
        !keys().next().is_some_and(cards::names_an_id) && keys().take(2).any(cards::mentions_card)
    }

    fn mask_whole(&mut self, value: Value, what: &'static str, confidence: Confidence) {
        self.masks.replace(value, MASK.into());
        self.report_leak(what, confidence.rule());
    }

    fn string(&mut self, value: Value<'a>, options: InheritedOptions) {
        let text = value.as_str().unwrap_or_default();
        if let Some(mut confidence) = options.under_name.and_then(|name| assess(text, name.kind, name.link)) {
            // The name may be doubtful and the value sure, as in `"key":"ghp_..."`.
            if confidence == Confidence::Doubtful
                && let Some((_, of_value)) = surest_credential(&self.redactor.find_secrets(text))
            {
                confidence = confidence.max(of_value);
            }
            return self.mask_whole(value, assignments::DESCRIPTION, confidence);
        }
        let spans = self.redactor.find_secrets(text);
        let mut redacted = masked(text, &spans);
        if let Some(kept) = options.keep_last.and_then(|bytes| keep_last_bytes(&redacted, bytes)) {
            redacted = Cow::Owned(kept);
        }
        if let Cow::Owned(redacted) = redacted {
            self.masks.replace(value, redacted);
        }
        let forbidden = || options.forbid.iter().find_map(|&kind| forbidden::find(kind, text, &spans));
        let credential = surest_credential(&spans);
        if let Some((what, Confidence::Sure)) = credential {
            self.report_leak(what, Rule::SecretLeak);
        } else if let Some(what) = forbidden() {
            self.report_leak(what, Rule::SecretLeak);
        } else if let Some((what, confidence)) = credential {
            self.report_leak(what, confidence.rule());
        }
    }

    fn report_leak(&mut self, what: &'static str, rule: Rule) {
        let under_rule = || self.leaks.iter().filter(|leak| leak.rule == rule);
        if under_rule().count() == limits::LEAKS {
            return;
        }
        let mut path = Name::default();
        for step in &self.path {
            if path.len() > crate::limits::NAME_BYTES {
                break;
            }
            path = match step {
                // A key can be a secret too, so the path has its masked text.
                Some(key) => Path::join_input(&path, self.masks.text(*key).unwrap_or_default()),
                None => path + "[]",
            };
        }
        if under_rule().all(|leak| leak.path != path) {
            self.leaks.push(Leak { rule, path, what });
        }
    }
}

fn secret_name(name: &str) -> Option<NameKind> {
    let kind = classify_name_at_end(name.strip_suffix(']').unwrap_or(name), true)?;
    // A key can be a sentence, such as `could not refresh token`. Its last word is not a name.
    let is_sentence = name.len() > limits::NAME_BYTES || name.matches(' ').count() >= 2;
    (!matches!(kind, NameKind::Signature | NameKind::Parameter) && !is_sentence).then_some(kind)
}

/// The secret's name that another member of `object` gives to the member under `key`. Validators echo a rejected
/// value in this way:
///
/// ```text
/// {"header":"X-Api-Key","value":"..."}
/// {"value":"...","msg":"too short","param":"password"}
/// {"loc":["body","password"],"input":"..."}
/// ```
fn name_given_by_sibling(object: Value, key: &str, previous_value: Option<Value>) -> Option<NameKind> {
    let name_in = |value: Value| match value.kind() {
        JsonKind::Array => secret_name(value.items().last()?.as_str()?),
        _ => secret_name(value.as_str()?),
    };
    if key.eq_ignore_ascii_case("value")
        && let Some(kind) = previous_value.and_then(name_in)
    {
        return Some(kind);
    }
    let is_naming = |(key, _): &(Value, Value)| is_one_of(key.as_str().unwrap_or_default(), NAMING_KEYS);
    object.members().take(limits::NAMING_MEMBERS).filter(is_naming).find_map(|(_, value)| name_in(value))
}

/// Cuts `text` to its last `bytes`, after a note that says so. Returns `None` if it is short enough.
/// The allowance for the note keeps a text from being cut a second time.
fn keep_last_bytes(text: &str, bytes: usize) -> Option<String> {
    const NOTE_ROOM: usize = 64;
    if text.len() <= bytes + NOTE_ROOM {
        return None;
    }
    let start = text.ceil_char_boundary(text.len() - bytes);
    Some(format!("[the first {start} bytes were cut] {}", &text[start..]))
}
