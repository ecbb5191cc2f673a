//! Checkpoints are stored, so a change to their types must not change their bytes.

use std::path::Path;

use crate::model::Table;
use crate::source::file::checkpoint::{CheckpointKey, Checkpoints};
use crate::store::Reader;

#[test]
fn the_checkpoints_of_format_1_are_written_back_with_the_same_bytes() {
    let store = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1/store");
    let stored = Reader::open(&store).unwrap().entries(Table::Checkpoints).unwrap();
    let saved = Checkpoints::decode(&stored).unwrap();
    assert!(!saved.logs.is_empty() && !saved.generations.is_empty() && !saved.patterns.is_empty());

    let mut changes = Vec::new();
    for (&id, log) in &saved.logs {
        changes.push(CheckpointKey::Log(id).put(log).unwrap());
    }
    for (&(log_id, id), generation) in &saved.generations {
        changes.push(CheckpointKey::Generation(log_id, id).put(generation).unwrap());
    }
    for &hash in &saved.patterns {
        changes.push(CheckpointKey::Pattern(hash).put(&()).unwrap());
    }
    let mut written: Vec<_> = changes.into_iter().map(|change| (change.key, change.value.unwrap())).collect();
    written.sort();
    assert_eq!(written, stored);
}
