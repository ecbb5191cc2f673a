//! Redacts an envelope: the secrets in every key and string, and every string under a secret's name.

use std::borrow::Cow;

use super::names::{NameKind, classify_name_at_end};
use super::values::is_placeholder;
use super::{MASK, Redactor, assignments, detect, first_credential, forbidden, limits, masked};
use crate::contract::{Forbidden, Guard, Masks, Path};
use crate::json::{JsonKind, Value};
use crate::model::Name;

/// A field that held a credential, or something that its contract forbids.
#[derive(Debug, PartialEq, Eq)]
pub struct Leak {
    pub path: Name,
    /// A description for the finding, such as "a JWT".
    pub what: &'static str,
}

impl Redactor {
    /// Returns the replacements to make in `envelope`, and its leaks. `guarded` holds the values for which the
    /// contract has redaction options.
    pub fn mask_json(&self, envelope: Value, guarded: &mut [(Value, &Guard)]) -> (Masks, Vec<Leak>) {
        if guarded.is_empty() && self.is_clean_by_text_search(envelope.raw()) {
            return Default::default();
        }
        guarded.sort_by_key(|(value, _)| value.span().start);
        self.walk(envelope, guarded)
    }

    /// A fast path: whether one search of the whole JSON text shows that there is nothing to mask.
    ///
    /// That works only if the text has no escapes, so that each string appears as it is, and no list of lists,
    /// because the name in `[["password","x"]]` is recognised by the structure.
    pub(super) fn is_clean_by_text_search(&self, json: &str) -> bool {
        let bytes = json.as_bytes();
        let opens_a_flat_list = |at: usize| bytes[at] == b'[' && bytes.get(at + 1) != Some(&b'[');
        self.patterns.is_empty()
            && memchr::memchr3_iter(b'\\', b'%', b'[', bytes).all(opens_a_flat_list)
            && detect::secrets(json).is_empty()
    }

    pub(super) fn walk(&self, envelope: Value, guarded: &[(Value, &Guard)]) -> (Masks, Vec<Leak>) {
        let mut walk = JsonRedaction {
            redactor: self,
            guarded,
            path: Vec::new(),
            masks: Masks::default(),
            leaks: Vec::new(),
        };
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
    /// The value is only an item in a list under the name, or follows it as a flag's argument. It is then
    /// masked only if it looks like a secret.
    is_indirect: bool,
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
            // In `{"name":"password","value":"x"}`, the previous member's value is this one's name.
            let name = match previous_value {
                Some(previous) if key.raw().eq_ignore_ascii_case(assignments::VALUE_KEY) => previous,
                _ => key,
            };
            let under_name = secret_name(name).map(|kind| SecretName { kind, is_indirect: false });
            self.value(value, InheritedOptions { under_name, in_list_of_lists: false, ..options });
            previous_value = Some(value);
            self.path.pop();
        }
    }

    fn items(&mut self, array: Value<'a>, options: InheritedOptions<'a>) {
        // A map is often written as a list of pairs, `[["password", "..."]]`.
        let is_pair = options.in_list_of_lists && array.items().take(3).count() == 2;
        let in_list_of_lists = array.raw().starts_with("[[");
        // A name applies to the items of its own list, but not to those of lists inside that.
        let inherited = match options.under_name {
            Some(SecretName { kind, is_indirect: false }) => Some(SecretName { kind, is_indirect: true }),
            _ => None,
        };
        let mut under_name = inherited;
        self.path.push(None);
        for item in array.items() {
            self.value(item, InheritedOptions { under_name, in_list_of_lists, ..options });
            // The first item of a pair names the second, and so does the flag in `["--token", "a1b2c3d4e5"]`.
            let is_flag = item.raw().starts_with("\"--");
            under_name = if is_pair || is_flag {
                secret_name(item).map(|kind| SecretName { kind, is_indirect: is_flag })
            } else {
                inherited
            };
        }
        self.path.pop();
    }

    fn string(&mut self, value: Value<'a>, options: InheritedOptions) {
        let text = value.as_str().unwrap_or_default();
        let is_named = options.under_name.is_some_and(|name| {
            let is_certain = !name.is_indirect && name.kind != NameKind::Ambiguous;
            is_certain || assignments::is_plausible_secret(text, name.kind)
        });
        if is_named && !is_placeholder(text) {
            self.masks.replace(value, MASK.into());
            return self.report_leak("a value under a secret's name");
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
        if let Some(what) = first_credential(&spans).or_else(forbidden) {
            self.report_leak(what);
        }
    }

    fn report_leak(&mut self, what: &'static str) {
        if self.leaks.len() == limits::LEAKS {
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
        if self.leaks.iter().all(|leak| leak.path != path) {
            self.leaks.push(Leak { path, what });
        }
    }
}

fn secret_name(key: Value) -> Option<NameKind> {
    let name = key.as_str()?;
    let kind = classify_name_at_end(name.strip_suffix(']').unwrap_or(name), true)?;
    // A key can be a sentence, such as `could not refresh token`. Its last word is not a name.
    let is_sentence = name.matches(' ').count() >= 2;
    (kind != NameKind::Signature && !is_sentence).then_some(kind)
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
