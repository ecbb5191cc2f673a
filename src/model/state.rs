//! The state: small key-value tables that the store commits atomically with the records.
//!
//! Because a file's checkpoint commits together with the records read from it, a crash can neither lose
//! nor repeat them.

use serde::{Deserialize, Serialize};
use strum::{IntoStaticStr, VariantArray};

/// The store treats keys and values as opaque bytes. Each variant names the module that owns their format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[derive(IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Table {
    /// How far each file has been read: `source::file`.
    Checkpoints,
    /// The drift groups and their states: `drift`.
    DriftGroups,
    /// Changes of drift state, and new issues, that wait to be sent to the alert receivers, oldest key first: `drift`.
    Notifications,
    /// How far each export has delivered: `export`.
    Cursors,
    /// The keys of the requests already stored, so that a retry is not stored twice: `writer`.
    IdempotencyKeys,
    /// What errd remembers about the store itself, such as its retention: `store` and `writer`.
    Metadata,
    /// The issues that have been seen, so that receivers hear only of new ones: `export::alert`.
    KnownIssues,
}

/// One entry of a table.
pub type KeyValue = (Vec<u8>, Vec<u8>);

/// One write to a table. Keep a value within a few KB: the catalog (sled) does not sync larger ones reliably.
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
