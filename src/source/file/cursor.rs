//! Where a pipeline stands in a stream that may run across several files.

use serde::{Deserialize, Serialize};

use crate::scan::ResumePoint;

/// The two positions of a checkpoint. A restart rescans from `mark`, and discards what it finds up to
/// `fed`, since that is stored already.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ReadCursor {
    #[serde(with = "as_json")]
    pub mark: ResumePoint,
    fed: u64,
    /// Where the bytes between the two are, oldest first. Empty when nothing is unfinished.
    pub pieces: Vec<GenerationRange>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct GenerationRange {
    pub generation: u64,
    pub start: u64,
    pub end: u64,
}

impl ReadCursor {
    pub fn is_unfinished(&self) -> bool {
        !self.pieces.is_empty()
    }

    /// Notes that `piece` was fed, after which the pipeline would replay from `mark`.
    pub fn advance(&mut self, piece: GenerationRange, mark: ResumePoint) {
        self.fed += piece.end - piece.start;
        match self.pieces.last_mut() {
            Some(last) if last.generation == piece.generation => last.end = piece.end,
            _ => self.pieces.push(piece),
        }
        let mut wanted = self.fed.saturating_sub(mark.offset);
        self.mark = mark;
        if wanted == 0 {
            return self.pieces.clear();
        }
        // A mark on the border between two files keeps the earlier one, so that a replay crosses it too.
        for (index, piece) in self.pieces.iter_mut().enumerate().rev() {
            let length = piece.end - piece.start;
            if length > wanted {
                piece.start = piece.end - wanted;
                self.pieces.drain(..index);
                return;
            }
            wanted -= length;
        }
    }
}

/// The scanner may add to its mark without a new version of the checkpoint.
mod as_json {
    use serde::{Deserialize, Deserializer, Serializer, de, ser};

    use crate::scan::ResumePoint;

    pub fn serialize<S: Serializer>(mark: &ResumePoint, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&serde_json::to_string(mark).map_err(ser::Error::custom)?)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<ResumePoint, D::Error> {
        serde_json::from_str(&String::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}
