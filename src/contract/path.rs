//! Dotted paths, such as `error.params[].name` and `details[kind=quota].limit`.

use std::fmt;
use std::ops::ControlFlow;
use std::str::FromStr;

use crate::json::Value;
use crate::model::Name;
use crate::model::text::{OTHER, is_name};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PathStep {
    Key(Name),
    /// Each item of an array.
    Items,
    /// Each item of an array that has this string under this key.
    ItemsWhere {
        key: Name,
        value: Name,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Path {
    text: Name,
    steps: Vec<PathStep>,
}

impl Path {
    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub fn steps(&self) -> &[PathStep] {
        &self.steps
    }

    /// The key at the top of the envelope.
    pub fn first_key(&self) -> &str {
        self.keys().next().unwrap_or_default()
    }

    pub fn last_key(&self) -> &str {
        self.keys().next_back().unwrap_or_default()
    }

    /// The path of the object that contains this field. It is empty for a top-level field.
    pub fn parent(&self) -> &str {
        let key = Self::join("", self.last_key());
        self.text.trim_end_matches("[]").strip_suffix(key.as_str()).unwrap_or_default().trim_end_matches('.')
    }

    pub fn keys(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.steps
            .iter()
            .filter_map(|step| if let PathStep::Key(key) = step { Some(key.as_str()) } else { None })
    }

    /// The keys by whose values the path chooses among an array's items.
    pub fn choosing_keys(&self) -> impl Iterator<Item = &str> {
        self.steps.iter().filter_map(|step| match step {
            PathStep::ItemsWhere { key, .. } => Some(key.as_str()),
            _ => None,
        })
    }

    /// Whether the path leads to `value`, which is known to be under its keys.
    pub fn chooses(&self, root: Value, value: Value) -> bool {
        let mut is_chosen = self.choosing_keys().next().is_none();
        if !is_chosen {
            self.for_each(root, |found| is_chosen |= found.span() == value.span());
        }
        is_chosen
    }

    /// The first value at this path.
    pub fn get<'v>(&self, root: Value<'v>) -> Option<Value<'v>> {
        walk(&self.steps, root, &mut ControlFlow::Break).break_value()
    }

    /// Like [`Self::get`], but skips the first key and starts from `member`, as if that were the key's value.
    pub fn get_below<'v>(&self, member: Value<'v>) -> Option<Value<'v>> {
        walk(&self.steps[1..], member, &mut ControlFlow::Break).break_value()
    }

    /// Visits every value at this path. There can be several if the path goes through an array.
    pub fn for_each<'v>(&self, root: Value<'v>, mut visit: impl FnMut(Value<'v>)) {
        let _: ControlFlow<()> = walk(&self.steps, root, &mut |value| {
            visit(value);
            ControlFlow::Continue(())
        });
    }

    /// The path of a member of `parent`. Any `.`, `[` or backslash in the key is escaped.
    pub fn join(parent: &str, key: &str) -> Name {
        let mut path = Name::from(parent);
        if !path.is_empty() {
            path.push('.');
        }
        for character in key.chars() {
            if matches!(character, '.' | '[' | '\\') {
                path.push('\\');
            }
            path.push(character);
        }
        path
    }

    /// Like [`Self::join`], for a key that comes from an envelope. A key that is free text becomes `_other`,
    /// because every distinct path would otherwise open a drift group of its own.
    pub fn join_input(parent: &str, key: &str) -> Name {
        Self::join(parent, if is_name(key) && !key.is_empty() { key } else { OTHER })
    }
}

fn walk<'v, B>(
    steps: &[PathStep],
    mut value: Value<'v>,
    visit: &mut impl FnMut(Value<'v>) -> ControlFlow<B>,
) -> ControlFlow<B> {
    for (index, step) in steps.iter().enumerate() {
        match step {
            PathStep::Key(key) => match value.get(key) {
                Some(member) => value = member,
                None => return ControlFlow::Continue(()),
            },
            PathStep::Items => {
                return value.items().try_for_each(|item| walk(&steps[index + 1..], item, visit));
            }
            PathStep::ItemsWhere { key, value: wanted } => {
                let is_chosen = |item: &Value| item.get(key).and_then(Value::as_str) == Some(wanted);
                let mut chosen = value.items().filter(is_chosen);
                return chosen.try_for_each(|item| walk(&steps[index + 1..], item, visit));
            }
        }
    }
    visit(value)
}

impl FromStr for Path {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let mut steps = vec![PathStep::Key(Name::default())];
        let mut characters = text.chars();
        while let Some(character) = characters.next() {
            match (character, steps.last_mut()) {
                ('.', _) => steps.push(PathStep::Key(Name::default())),
                ('[', _) => {
                    let (inside, rest) = characters.as_str().split_once(']').ok_or(())?;
                    steps.push(match inside.split_once('=') {
                        Some((key, value)) => PathStep::ItemsWhere { key: key.into(), value: value.into() },
                        None if inside.is_empty() => PathStep::Items,
                        None => return Err(()),
                    });
                    characters = rest.chars();
                }
                ('\\', Some(PathStep::Key(key))) => key.push(characters.next().ok_or(())?),
                (_, Some(PathStep::Key(key))) => key.push(character),
                _ => return Err(()),
            }
        }
        let has_empty_key = steps.contains(&PathStep::Key(Name::default()));
        if has_empty_key || steps.len() > 2 * crate::limits::JSON_DEPTH {
            return Err(());
        }
        Ok(Self { text: text.into(), steps })
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
