//! The segment reader's fuzz target.
//!
//! Random bytes would stop at the first checksum. So the input is a list of edits to the decompressed
//! frames of a sound segment, which is then put together again with checksums that hold.

use std::fs::{self, File};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use jiff::Timestamp;

use super::block::BlockHeader;
use super::catalog::CatalogError;
use super::directory::Directory;
use super::frame::{self, Compressor, Decompressor, FrameKind, FrameReader, FrameStep, SegmentHeader};
use super::recovery::{Recovery, SegmentListing};
use super::{Reader, Retention, Store, segment};
use crate::model::{
    Change, Envelope, Excerpt, Field, Filter, Finding, InstanceId, Level, Origin, Query, Record, Rule, Table,
    Verdict,
};

/// A frame, with the part that is compressed on disk held decompressed.
#[derive(Clone)]
struct Plain {
    kind: FrameKind,
    stored: Vec<u8>,
    inflated: Vec<u8>,
}

/// The first byte picks an open or a sealed segment; each five after it are one edit.
pub fn fuzz(bytes: &[u8]) {
    let Some((&choice, edits)) = bytes.split_first() else { return };
    let scratch = std::env::temp_dir().join(format!("errd-fuzz-{}", InstanceId::random()));
    static SAMPLES: OnceLock<[Vec<Plain>; 2]> = OnceLock::new();
    let samples = SAMPLES.get_or_init(|| samples(&scratch.join("sample")));

    let is_sealed = choice & 1 == 1;
    let mut frames = samples[usize::from(is_sealed)].clone();
    let (late, early): (Vec<_>, Vec<_>) = edits.as_chunks().0.iter().partition(|edit| edit[0] >= 240);
    for &[target, operation, high, low, value] in early {
        let count = frames.len();
        let frame = &mut frames[usize::from(target / 2) % count];
        let is_inflated = target & 1 == 1 && !frame.inflated.is_empty();
        edit(
            if is_inflated { &mut frame.inflated } else { &mut frame.stored },
            operation,
            [high, low],
            value,
        );
    }
    let mut file = assemble(&frames);
    for &[_, operation, high, low, value] in late {
        edit(&mut file, operation, [high, low], value);
    }

    let path = Directory::new(&scratch).segment(1, is_sealed).path;
    fs::create_dir_all(scratch.join("segments"))
        .and_then(|()| fs::write(path, file))
        .expect("a scratch file");
    read_everything(&scratch);
    fs::remove_dir_all(scratch).expect("the scratch directory is ours");
}

fn edit(bytes: &mut Vec<u8>, operation: u8, place: [u8; 2], value: u8) {
    let place = usize::from(u16::from_be_bytes(place)) % (bytes.len() + 1);
    let next = (place + 1).min(bytes.len());
    let (replaced, with) = match operation % 8 {
        0 => (place..place, vec![value]),
        1 => (place..next, Vec::new()),
        2 => (place..bytes.len(), Vec::new()),
        // The largest varints of each width.
        3 => (place..next, [vec![0xff; usize::from(value % 10)], vec![1]].concat()),
        _ => (place..next, vec![value]),
    };
    bytes.splice(replaced, with);
}

fn assemble(frames: &[Plain]) -> Vec<u8> {
    let mut file = SegmentHeader::new(InstanceId(1), 1).to_bytes();
    let (mut compressor, mut previous) = (Compressor::new().expect("a zstd context"), 0_u32);
    for Plain { kind, stored, inflated } in frames {
        let summary_offset = std::mem::replace(&mut previous, file.len() as u32).to_le_bytes();
        let stored = if *kind == FrameKind::Trailer { &summary_offset[..] } else { stored };
        let packed =
            if inflated.is_empty() { &[] } else { compressor.compress(inflated).expect("it is small") };
        frame::append(&mut file, *kind, &[stored, packed]).expect("it is small");
    }
    file
}

/// Damage may cost records, and must never be an error.
fn read_everything(dir: &Path) {
    let reader = Reader::open(dir).expect("a damaged store opens");
    let epoch = Timestamp::UNIX_EPOCH;
    for filter in [
        Filter::default(),
        Filter { request_id: Some("id-1".into()), ..Filter::default() },
        Filter { request_id: Some("000000000001-2".into()), ..Filter::default() },
        Filter {
            verdict: Some(Verdict::Drift),
            grep: Some("ID".into()),
            since: Some(epoch),
            ..Filter::default()
        },
    ] {
        reader.count_by(&filter, Field::Rule).expect("a count");
        reader.overview(&filter, epoch).expect("an overview");
        let page = reader.query(&Query { filter, limit: 100, cursor: None }).expect("a page");
        // An edited envelope may no longer be JSON, which is an error and no panic.
        let _ = serde_json::to_string(&page);
    }
    reader.read_after(1, 100).expect("records");
    reader.entries(Table::Checkpoints).expect("entries");
    reader.stats();

    let directory = Directory::new(dir);
    let recovery = SegmentListing::read_existing(&directory)
        .and_then(|found| Recovery::plan(&directory, found, Err(CatalogError::Missing)));
    let Recovery { closed, instance, .. } = recovery.expect("a damaged store recovers");
    closed.iter().for_each(|closed| drop(segment::inspect(closed, instance).expect("an inspection")));
}

/// The frames of one segment while it is open, and once it is sealed.
fn samples(dir: &Path) -> [Vec<Plain>; 2] {
    let retention = Retention::default();
    let mut store = Store::open(dir, retention.clone()).expect("a scratch store");
    for number in 0..3 {
        let mut records = [sample(number), sample(number + 3)];
        (0..)
            .zip(&mut records)
            .for_each(|(place, record)| record.stamp(store.next_id().plus(place), Timestamp::UNIX_EPOCH));
        store.commit(&[&records], &[Change::put(Table::Checkpoints, [number], "offset")]).expect("a commit");
    }
    let directory = Directory::new(dir);
    let open = take_apart(&directory.segment(1, false).path);
    store.maintain(Timestamp::UNIX_EPOCH + retention.max_age.0 / 2).expect("a new segment");
    drop(store);
    [open, take_apart(&directory.segment(1, true).path)]
}

fn sample(number: u8) -> Record {
    let origin = Arc::new(Origin::new("a.log", Some("sync".into())));
    let mut record = Record::new(origin, Envelope::Json(format!(r#"{{"log_id":"id-{number}"}}"#)));
    record.request_ids.push(Excerpt::Within(11..15));
    if number % 2 == 1 {
        let (rule, level) = (Rule::AdHocSubtype, Level::Warning);
        record.findings.push(Finding {
            rule,
            level,
            path: "error".into(),
            value: None,
            message: "why".into(),
        });
        (record.verdict, record.message) = (Verdict::Drift, Some(Excerpt::Own("é".into())));
        (record.event_time, record.line) = (Some(Timestamp::UNIX_EPOCH), Some(number.into()));
    }
    record
}

fn take_apart(path: &Path) -> Vec<Plain> {
    let file = File::open(path).expect("the sample");
    let mut frame_reader = FrameReader::new(&file, file.metadata().expect("its size").len());
    let (mut frames, mut decompressor) = (Vec::new(), Decompressor::default());
    while let Some(FrameStep::Frame { kind, payload, .. }) = frame_reader.step().expect("a frame") {
        let mut packed = if matches!(kind, FrameKind::Block | FrameKind::Changes | FrameKind::Rollup) {
            payload
        } else {
            &[]
        };
        if kind == FrameKind::Block {
            BlockHeader::take(&mut packed).expect("a head");
        }
        let stored = payload[..payload.len() - packed.len()].to_vec();
        let inflated = if packed.is_empty() { &[] } else { decompressor.decompress(packed).expect("zstd") };
        frames.push(Plain { kind, stored, inflated: inflated.to_vec() });
    }
    frames
}

#[cfg(test)]
mod tests {
    #[test]
    fn edits_behind_the_checksums_cause_no_panic_and_no_error() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let mut input = vec![0; 1 + 5 * random.usize(..4)];
            random.fill(&mut input);
            super::fuzz(&input);
        }
    }
}
