//! Checkpoints that a released format holds stay good, or their files would be read again.

use std::path::Path;

use crate::model::Table;
use crate::source::file::checkpoint::Checkpoints;
use crate::source::file::content::{Content, FileStat};
use crate::source::file::fingerprint::FingerprintMatch;
use crate::store::Reader;

#[test]
fn the_checkpoints_of_format_1_still_recognise_their_files() {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1");
    let reader = Reader::open(&fixture.join("store")).unwrap();
    let saved = Checkpoints::decode(&reader.entries(Table::Checkpoints).unwrap()).unwrap();
    assert_eq!(saved.generations.len(), 3);
    for generation in saved.generations.values() {
        let path = fixture.join(generation.path.file_name().unwrap());
        let stamp = FileStat::of(&path.metadata().unwrap());
        let likeness = generation.fingerprint.compare(&mut Content::open(&path, &stamp).unwrap()).unwrap();
        assert_eq!(
            (likeness, generation.fingerprint.offset),
            (FingerprintMatch::Same, stamp.size),
            "{path:?}"
        );
    }
}
