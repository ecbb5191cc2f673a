//! The segment reader's fuzz target.
//!
//! Random bytes would be rejected at the first checksum. So the input is a list of edits to the decompressed
//! frames of a valid segment, which is then reassembled with correct checksums.

use std::fs::{self, File};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use jiff::Timestamp;

use super::block::BlockHeader;
use super::catalog::CatalogError;
use super::compression::{Compressor, Decompressor};
use super::directory::Directory;
use super::frame::{self, FrameKind, FrameReader, FrameStep, SegmentHeader};
use super::recovery::{Recovery, SegmentListing};
use super::{Reader, Retention, Store, segment};
use crate::model::{
    Change, Envelope, Excerpt, Field, FieldCondition, Filter, Finding, InstanceId, IssueQuery, Level, Origin,
    Query, Record, Rule, Sort, Table, Verdict,
};

/// A frame whose payload is split so that each part can be edited.
#[derive(Clone)]
struct DecodedFrame {
    kind: FrameKind,
    /// The part that is not compressed on disk.
    plain: Vec<u8>,
    /// The part that is compressed on disk.
    decompressed: Vec<u8>,
}

/// The first byte picks an unsealed or a sealed segment. Each five bytes after it are one edit: the target,
/// the operation, two bytes of position, and a value. A target below 240 picks a frame and one of its two
/// parts. A higher one edits the assembled file, and so breaks a checksum.
pub fn fuzz(bytes: &[u8]) {
    let Some((&choice, edits)) = bytes.split_first() else { return };
    let scratch = std::env::temp_dir().join(format!("errd-fuzz-{}", InstanceId::random()));
    static SAMPLES: OnceLock<[Vec<DecodedFrame>; 2]> = OnceLock::new();
    let samples = SAMPLES.get_or_init(|| samples(&scratch.join("sample")));

    let is_sealed = choice & 1 == 1;
    let mut frames = samples[usize::from(is_sealed)].clone();
    let (file_edits, frame_edits): (Vec<_>, Vec<_>) =
        edits.as_chunks().0.iter().partition(|edit| edit[0] >= 240);
    for &[target, operation, high, low, value] in frame_edits {
        let count = frames.len();
        let frame = &mut frames[usize::from(target / 2) % count];
        let in_decompressed = target & 1 == 1 && !frame.decompressed.is_empty();
        let part = if in_decompressed { &mut frame.decompressed } else { &mut frame.plain };
        edit(part, operation, [high, low], value);
    }
    let mut file = assemble(&frames);
    for &[_, operation, high, low, value] in file_edits {
        edit(&mut file, operation, [high, low], value);
    }

    let path = Directory::new(&scratch).segment(1, is_sealed).path;
    fs::create_dir_all(scratch.join("segments")).expect("a scratch directory");
    fs::write(path, file).expect("a scratch file");
    read_everything(&scratch);
    fs::remove_dir_all(scratch).expect("the scratch directory is ours");
}

fn edit(bytes: &mut Vec<u8>, operation: u8, position: [u8; 2], value: u8) {
    let position = usize::from(u16::from_be_bytes(position)) % (bytes.len() + 1);
    let next = (position + 1).min(bytes.len());
    let (replaced, with) = match operation % 8 {
        0 => (position..position, vec![value]),
        1 => (position..next, Vec::new()),
        2 => (position..bytes.len(), Vec::new()),
        // The largest varints of each width.
        3 => (position..next, [vec![0xff; usize::from(value % 10)], vec![1]].concat()),
        _ => (position..next, vec![value]),
    };
    bytes.splice(replaced, with);
}

fn assemble(frames: &[DecodedFrame]) -> Vec<u8> {
    let mut file = SegmentHeader::new(InstanceId(1), 1).to_bytes();
    let mut compressor = Compressor::new().expect("a zstd context");
    let mut previous_offset = 0_u32;
    for DecodedFrame { kind, plain, decompressed } in frames {
        // The trailer must point to the summary, which is the frame before it and may have moved.
        let summary_offset = previous_offset.to_le_bytes();
        previous_offset = file.len() as u32;
        let plain = if *kind == FrameKind::Trailer { &summary_offset[..] } else { plain };
        let compressed = if decompressed.is_empty() {
            &[]
        } else {
            compressor.compress(decompressed).expect("it is small")
        };
        frame::append(&mut file, *kind, &[plain, compressed]).expect("it is small");
    }
    file
}

/// Damage may cost records, but must never make a read fail.
fn read_everything(dir: &Path) {
    let reader = Reader::open(dir).expect("a damaged store opens");
    let epoch = Timestamp::UNIX_EPOCH;
    for filter in [
        Filter::default(),
        Filter { request_id: Some("id-1".into()), ..Filter::default() },
        Filter { request_id: Some("000000000001-2".into()), ..Filter::default() },
        Filter {
            conditions: vec![FieldCondition::equals(Field::Verdict, Verdict::Drift)],
            grep: Some("ID".into()),
            since: Some(epoch),
            ..Filter::default()
        },
    ] {
        reader.count_by(&filter, &Field::Rule).expect("a count");
        reader.issues(&IssueQuery { filter: filter.clone(), only_new: false }, epoch).expect("issues");
        reader.query(&Query { sort: Sort::Time, ..Query::new(filter.clone(), 100) }).expect("a page by time");
        reader.overview(&filter, epoch).expect("an overview");
        let page = reader.query(&Query::new(filter, 100)).expect("a page");
        // An edited envelope may no longer be JSON, which must give an error and not a panic.
        let _ = serde_json::to_string(&page);
    }
    reader.read_after(1, 100).expect("records");
    reader.entries(Table::Checkpoints).expect("entries");
    reader.stats();

    let directory = Directory::new(dir);
    let listing = SegmentListing::read_existing(&directory).expect("a damaged store can be listed");
    let recovery =
        Recovery::plan(&directory, listing, Err(CatalogError::Missing)).expect("a damaged store recovers");
    for closed in &recovery.closed {
        segment::inspect(closed, recovery.instance).expect("an inspection");
    }
}

/// The frames of one segment while it is active, and after it is sealed.
fn samples(dir: &Path) -> [Vec<DecodedFrame>; 2] {
    let retention = Retention::default();
    let mut store = Store::open(dir, retention.clone()).expect("a scratch store");
    for number in 0..3 {
        let mut records = [sample(number), sample(number + 3)];
        for (index, record) in (0..).zip(&mut records) {
            record.stamp(store.next_id().plus(index), Timestamp::UNIX_EPOCH);
        }
        store.commit(&[&records], &[Change::put(Table::Checkpoints, [number], "offset")]).expect("a commit");
    }
    let directory = Directory::new(dir);
    let active = decode_frames(&directory.segment(1, false).path);
    store.maintain(Timestamp::UNIX_EPOCH + retention.max_age.0 / 2).expect("a new segment");
    drop(store);
    [active, decode_frames(&directory.segment(1, true).path)]
}

fn sample(number: u8) -> Record {
    let origin = Arc::new(Origin::new("a.log", Some("sync".into())));
    let mut record = Record::new(origin, Envelope::Json(format!(r#"{{"log_id":"id-{number}"}}"#)));
    record.request_ids.push(Excerpt::Within(11..15));
    if number % 2 == 1 {
        record.findings.push(Finding {
            rule: Rule::AdHocSubtype,
            level: Level::Warning,
            path: "error".into(),
            value: None,
            message: "why".into(),
        });
        record.verdict = Verdict::Drift;
        record.message = Some(Excerpt::Own("é".into()));
        record.event_time = Some(Timestamp::UNIX_EPOCH);
        record.line = Some(number.into());
    }
    record
}

fn decode_frames(path: &Path) -> Vec<DecodedFrame> {
    let file = File::open(path).expect("the sample");
    let mut reader = FrameReader::new(&file, file.metadata().expect("its size").len());
    let mut frames = Vec::new();
    let mut decompressor = Decompressor::default();
    while let Some(FrameStep::Frame { kind, payload, .. }) = reader.step().expect("a frame") {
        let mut compressed = if matches!(kind, FrameKind::Block | FrameKind::Changes | FrameKind::Rollup) {
            payload
        } else {
            &[]
        };
        if kind == FrameKind::Block {
            BlockHeader::take(&mut compressed).expect("a block header");
        }
        let plain = payload[..payload.len() - compressed.len()].to_vec();
        let decompressed =
            if compressed.is_empty() { &[] } else { decompressor.decompress(compressed).expect("zstd") };
        frames.push(DecodedFrame { kind, plain, decompressed: decompressed.to_vec() });
    }
    frames
}

#[cfg(test)]
mod tests {
    #[test]
    fn edited_frames_with_valid_checksums_cause_no_panic_and_no_error() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let mut input = vec![0; 1 + 5 * random.usize(..4)];
            random.fill(&mut input);
            super::fuzz(&input);
        }
    }
}
