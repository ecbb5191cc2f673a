//! Redacts an envelope: every key and string, and whatever stands under a secret's name.

use std::borrow::Cow;

use super::names::{Secrecy, secrecy_at_end};
use super::values::is_placeholder;
use super::{MASK, Redactor, credential, find, forbidden, limits, masked, named};
use crate::contract::{Forbidden, Guard, Masks, Path};
use crate::json::{JsonKind, Value};
use crate::model::Name;

/// A field that held what it must not.
#[derive(Debug, PartialEq, Eq)]
pub struct Leak {
    pub path: Name,
    /// Such as "a JWT".
    pub what: &'static str,
}

impl Redactor {
    /// `guarded` holds the values that the contract wants treated specially.
    pub fn mask_json(&self, envelope: Value, guarded: &mut [(Value, &Guard)]) -> (Masks, Vec<Leak>) {
        if guarded.is_empty() && self.is_plainly_clean(envelope.raw()) {
            return Default::default();
        }
        guarded.sort_by_key(|(value, _)| value.span().start);
        self.walk(envelope, guarded)
    }

    /// Without escapes, the JSON text shows each string as it is, so one search covers them all.
    /// Only a list of pairs needs the structure to be understood.
    pub(super) fn is_plainly_clean(&self, json: &str) -> bool {
        let bytes = json.as_bytes();
        let opens_a_flat_list = |at: usize| bytes[at] == b'[' && bytes.get(at + 1) != Some(&b'[');
        self.patterns.is_empty()
            && memchr::memchr3_iter(b'\\', b'%', b'[', bytes).all(opens_a_flat_list)
            && find::secrets(json).is_empty()
    }

    pub(super) fn walk(&self, envelope: Value, guarded: &[(Value, &Guard)]) -> (Masks, Vec<Leak>) {
        let mut walk = JsonRedaction {
            redactor: self,
            guarded,
            steps: Vec::new(),
            masks: Masks::default(),
            leaks: Vec::new(),
        };
        walk.value(envelope, Treatment::default());
        (walk.masks, walk.leaks)
    }
}

/// What a value's surroundings ask for.
#[derive(Clone, Copy, Default)]
struct Treatment<'a> {
    declared_secret: bool,
    forbid: &'a [Forbidden],
    keep_last: Option<usize>,
    /// The secret's name that it stands under, and whether it does so as an item of a list.
    named: Option<(Secrecy, bool)>,
    in_list_of_lists: bool,
}

struct JsonRedaction<'a> {
    redactor: &'a Redactor,
    /// In document order.
    guarded: &'a [(Value<'a>, &'a Guard)],
    /// The keys down to the present value; `None` for an array's item.
    steps: Vec<Option<Value<'a>>>,
    masks: Masks,
    leaks: Vec<Leak>,
}

impl<'a> JsonRedaction<'a> {
    fn value(&mut self, value: Value<'a>, mut treatment: Treatment<'a>) {
        if let Ok(index) = self.guarded.binary_search_by_key(&value.span().start, |(it, _)| it.span().start) {
            let guard = self.guarded[index].1;
            treatment.declared_secret |= guard.secret;
            treatment.forbid = if guard.forbid.is_empty() { treatment.forbid } else { &guard.forbid };
            treatment.keep_last = guard.keep_last.or(treatment.keep_last);
        }
        match value.kind() {
            JsonKind::String | JsonKind::Number if treatment.declared_secret => {
                self.masks.replace(value, MASK.into())
            }
            JsonKind::String => self.string(value, treatment),
            JsonKind::Object => self.members(value, treatment),
            JsonKind::Array => self.items(value, treatment),
            JsonKind::Null | JsonKind::Bool | JsonKind::Number => {}
        }
    }

    fn members(&mut self, object: Value<'a>, treatment: Treatment<'a>) {
        let mut previous = None;
        for (key, value) in object.members() {
            self.steps.push(Some(key));
            self.string(key, Treatment::default());
            let label = previous.replace(value).filter(|_| key.raw().eq_ignore_ascii_case(named::VALUE_KEY));
            let named = secret_name(label.unwrap_or(key)).map(|name| (name, false));
            self.value(value, Treatment { named, in_list_of_lists: false, ..treatment });
            self.steps.pop();
        }
    }

    fn items(&mut self, array: Value<'a>, treatment: Treatment<'a>) {
        // A map is often written as a list of pairs, `[["password", "..."]]`.
        let is_pair = treatment.in_list_of_lists && array.items().take(3).count() == 2;
        let in_list_of_lists = array.raw().starts_with("[[");
        let inherited = treatment.named.filter(|&(_, listed)| !listed).map(|(name, _)| (name, true));
        let mut named = inherited;
        self.steps.push(None);
        for item in array.items() {
            self.value(item, Treatment { named, in_list_of_lists, ..treatment });
            let is_flag = item.raw().starts_with("\"--");
            named =
                if is_pair || is_flag { secret_name(item).map(|name| (name, is_flag)) } else { inherited };
        }
        self.steps.pop();
    }

    fn string(&mut self, value: Value<'a>, treatment: Treatment) {
        let text = value.as_str().unwrap_or_default();
        let is_named = treatment.named.is_some_and(|(name, listed)| {
            (!listed && name != Secrecy::Doubtful) || named::could_be_listed(text, name)
        });
        if is_named && !is_placeholder(text) {
            self.masks.replace(value, MASK.into());
            return self.leak("a value under a secret's name");
        }
        let hits = self.redactor.hits(text);
        let mut shown = masked(text, &hits);
        if let Some(kept) = treatment.keep_last.and_then(|bytes| last_part(&shown, bytes)) {
            shown = Cow::Owned(kept);
        }
        if let Cow::Owned(shown) = shown {
            self.masks.replace(value, shown);
        }
        let forbidden = || treatment.forbid.iter().find_map(|&kind| forbidden::found(kind, text, &hits));
        if let Some(what) = credential(&hits).or_else(forbidden) {
            self.leak(what);
        }
    }

    fn leak(&mut self, what: &'static str) {
        if self.leaks.len() == limits::LEAKS {
            return;
        }
        let path = self.steps.iter().fold(Name::default(), |path, step| match step {
            _ if path.len() > crate::limits::NAME_BYTES => path,
            Some(key) => Path::join_input(&path, self.masks.text(*key).unwrap_or_default()),
            None => path + "[]",
        });
        if self.leaks.iter().all(|leak| leak.path != path) {
            self.leaks.push(Leak { path, what });
        }
    }
}

fn secret_name(key: Value) -> Option<Secrecy> {
    let name = key.as_str()?;
    // A sentence can be a key too, and the word that it ends with names nothing.
    let found = secrecy_at_end(name.strip_suffix(']').unwrap_or(name), true)?;
    (found != Secrecy::Signature && name.matches(' ').count() < 2).then_some(found)
}

/// `None` when the text is short enough, or has been cut before.
fn last_part(text: &str, bytes: usize) -> Option<String> {
    const NOTE_ROOM: usize = 64;
    let start = (text.len() > bytes + NOTE_ROOM).then(|| text.ceil_char_boundary(text.len() - bytes))?;
    Some(format!("[the first {start} bytes were cut] {}", &text[start..]))
}
