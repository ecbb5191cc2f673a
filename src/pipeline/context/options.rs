//! What a source keeps of an envelope's surroundings, beyond the usual keys.

use std::sync::Arc;

use super::keys::fold;
use super::limits;
use crate::limits::TAG_KEY_BYTES;
use crate::model::text::{printable, shorten};
use crate::model::{ContextKey, Field, Name};

/// It is cheap to clone.
#[derive(Clone, Debug, Default)]
pub struct ContextOptions {
    pub(super) tags: Arc<[WantedTag]>,
    pub(super) lines_before: usize,
}

/// One more key of the enclosing log record to keep.
#[derive(Debug)]
pub struct WantedTag {
    pub name: Name,
    pub folded: Vec<u8>,
    /// Present if it is named like a built-in key of the context, whose value it then gives.
    pub built_in: Option<ContextKey>,
}

impl ContextOptions {
    pub fn set_lines_before(&mut self, count: usize) -> Result<(), String> {
        if count > limits::LINES_BEFORE {
            return Err(format!("{count} is too many; write a number from 0 to {}", limits::LINES_BEFORE));
        }
        self.lines_before = count;
        Ok(())
    }

    /// Replaces the tags, unless `names` has none. Empty names and repeats are left out.
    pub fn set_tags(&mut self, names: &[String]) -> Result<(), String> {
        let mut tags: Vec<WantedTag> = Vec::new();
        for name in names.iter().map(|name| name.trim()).filter(|name| !name.is_empty()) {
            let tag = WantedTag::new(name)?;
            if tags.iter().all(|known| known.name != tag.name) {
                tags.push(tag);
            }
            if tags.len() > limits::TAGS {
                return Err(format!("there are more than {} tags; leave some out", limits::TAGS));
            }
        }
        if !tags.is_empty() {
            self.tags = tags.into();
        }
        Ok(())
    }
}

impl WantedTag {
    /// As in `--where`, the name may be written with `context.` before it.
    fn new(written: &str) -> Result<Self, String> {
        let name = written.strip_prefix("context.").unwrap_or(written);
        if matches!(name, "before" | "line" | "stream") {
            return Err(format!("errd sets `context.{name}` itself; leave that tag out"));
        }
        let built_in = match format!("context.{name}").parse::<Field>() {
            Ok(Field::Context(key)) => Some(key),
            Ok(_) => None,
            Err(_) => {
                return Err(format!(
                    "`{}` cannot name a tag; write a key such as user.id, of up to {TAG_KEY_BYTES} letters, \
                     digits and `_-.:/@$`",
                    printable(&shorten(written, 100))
                ));
            }
        };
        Ok(Self { name: name.into(), folded: fold(name).collect(), built_in })
    }
}
