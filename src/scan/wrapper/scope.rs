//! What the objects around a list of records say about those records.
//!
//! ```text
//! {"logStream":"sync/1","logEvents":[...]}          the records' writer
//! {"columns":[{"name":"LogMessage"}],"rows":[...]}  what the items of each row are
//! ```

use serde::{Deserialize, Serialize};

use super::shipped::{is_known_key, writer_of};
use super::shippers::COLUMN_KEYS;
use crate::json::{JsonKind, Value};
use crate::scan::limits::TABLE_COLUMNS;

/// It is stored in checkpoints, so it holds none of the input.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct RecordScope {
    /// The hash of the writer keys.
    pub writer: u64,
    /// The name of each column if the table of shippers has it, and otherwise an empty string.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub columns: Vec<String>,
}

impl RecordScope {
    /// The scope inside `object`, which may also be given one member at a time.
    pub fn inside(&self, object: Value) -> Self {
        let columns = COLUMN_KEYS.iter().find_map(|key| column_names(object.get(key)?));
        Self {
            writer: self.writer.wrapping_add(writer_of(object)),
            columns: columns.unwrap_or_else(|| self.columns.clone()),
        }
    }
}

fn column_names(list: Value) -> Option<Vec<String>> {
    if list.kind() != JsonKind::Array || list.items().count() > TABLE_COLUMNS {
        return None;
    }
    let mut names = Vec::new();
    for column in list.items() {
        let name = column.get("name").unwrap_or(column).as_escaped_str()?;
        names.push(if is_known_key(name) { name.to_owned() } else { String::new() });
    }
    names.iter().any(|name| !name.is_empty()).then_some(names)
}
