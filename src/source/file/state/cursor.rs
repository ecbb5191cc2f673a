//! Remembers which input a pipeline has taken but not finished, so that a restart can rebuild it.
//!
//! A checkpoint holds no input. When a read ends inside an envelope, the cursor records where that
//! envelope's bytes are. A restart feeds them to a new pipeline and discards the output, which is already
//! stored. Here the first line is finished, and the cursor has one range in each file:
//!
//! ```text
//! app.log.1:  INFO starting
//!             {"ok": false,          <- the resume point is at the start of this line
//! app.log:      "error": {           <- fed up to here
//! ```

use serde::{Deserialize, Serialize};

use crate::scan::ResumePoint;

/// A pipeline's position in a stream that may run across several files.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ReadCursor {
    /// Where a new pipeline has to start in order to reach the same state.
    #[serde(with = "as_json")]
    resume_point: ResumePoint,
    /// How many bytes of the stream have been fed, counted across files as `resume_point.offset` is.
    fed_bytes: u64,
    /// Where the bytes between those two positions are, oldest first. Empty when nothing is unfinished.
    ranges: Vec<GenerationRange>,
}

/// The bytes `start..end` of the generation with this id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct GenerationRange {
    pub generation: u64,
    pub start: u64,
    pub end: u64,
}

impl ReadCursor {
    /// A cursor for a generation whose first `length` bytes are stored already. They are replayed like
    /// unfinished input, which gives the pipeline its line number and its state.
    pub fn after_stored_bytes(generation: u64, length: u64) -> Self {
        let ranges = vec![GenerationRange { generation, start: 0, end: length }];
        Self { resume_point: ResumePoint::default(), fed_bytes: length, ranges }
    }

    pub fn resume_point(&self) -> &ResumePoint {
        &self.resume_point
    }

    pub fn ranges(&self) -> &[GenerationRange] {
        &self.ranges
    }

    pub fn is_unfinished(&self) -> bool {
        !self.ranges.is_empty()
    }

    /// Records that `fed` was given to the pipeline, whose resume point is now `resume_point`.
    pub fn advance(&mut self, fed: GenerationRange, resume_point: ResumePoint) {
        self.fed_bytes += fed.end - fed.start;
        match self.ranges.last_mut() {
            Some(last) if last.generation == fed.generation => last.end = fed.end,
            _ => self.ranges.push(fed),
        }
        let unfinished_bytes = self.fed_bytes.saturating_sub(resume_point.offset);
        self.resume_point = resume_point;
        self.keep_last(unfinished_bytes);
    }

    /// Trims the ranges to their last `bytes` bytes. If those begin exactly where a file does, an empty
    /// range of the previous file is kept, so that a replay crosses that boundary too.
    fn keep_last(&mut self, mut bytes: u64) {
        if bytes == 0 {
            self.ranges.clear();
            return;
        }
        for (index, range) in self.ranges.iter_mut().enumerate().rev() {
            let length = range.end - range.start;
            if length > bytes {
                range.start = range.end - bytes;
                self.ranges.drain(..index);
                return;
            }
            bytes -= length;
        }
    }
}

/// Stores a resume point as JSON, so that the scanner can add fields without a new checkpoint version.
mod as_json {
    use serde::{Deserialize, Deserializer, Serializer, de, ser};

    use crate::scan::ResumePoint;

    pub fn serialize<S: Serializer>(point: &ResumePoint, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&serde_json::to_string(point).map_err(ser::Error::custom)?)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<ResumePoint, D::Error> {
        serde_json::from_str(&String::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}
