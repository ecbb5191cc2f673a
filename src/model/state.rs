//! Small durable values that commit in one step with the records that caused them.

use serde::{Deserialize, Serialize};
use strum::{IntoStaticStr, VariantArray};

/// The store keeps each table's values as opaque bytes; the module that is named gives them meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[derive(IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Table {
    /// How far each file has been read: `source::file`.
    Checkpoints,
    /// `drift`.
    DriftGroups,
    /// Changes of drift state that receivers are yet to hear of, in key order: `drift`.
    Notifications,
    /// How far each export has come: `export`.
    Cursors,
    /// The requests that must not be stored again: `writer`.
    IdempotencyKeys,
}

/// One entry of a table.
pub type KeyValue = (Vec<u8>, Vec<u8>);

/// One write to a table. Values stay within a few KB, which is what the catalog syncs reliably.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Change {
    pub table: Table,
    pub key: Vec<u8>,
    /// `None` removes the key.
    pub value: Option<Vec<u8>>,
}

impl Change {
    pub fn put(table: Table, key: impl Into<Vec<u8>>, value: impl Into<Vec<u8>>) -> Self {
        Self { table, key: key.into(), value: Some(value.into()) }
    }

    pub fn remove(table: Table, key: impl Into<Vec<u8>>) -> Self {
        Self { table, key: key.into(), value: None }
    }
}
