//! Input faults: input that errd lost or could not read.
//!
//! A fault is about how the bytes arrived. What is wrong with an envelope that arrived whole is a finding.

use strum::{Display, EnumCount, EnumString, IntoStaticStr, VariantArray};

/// [`FaultKind::explanation`] describes each kind. The names are the values of a metric's label.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumCount, EnumString, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum FaultKind {
    Oversize,
    TooDeep,
    Encoding,
    Framing,
    Damaged,
    Truncation,
    Gap,
    Abandoned,
    Dropped,
}

impl FaultKind {
    /// What happened and what to do about it.
    pub fn explanation(self) -> &'static str {
        match self {
            Self::Oversize => {
                "a JSON object or a line was over the size limit and was skipped; have the producer shorten it"
            }
            Self::TooDeep => {
                "a JSON object was nested past the depth limit and was skipped; have the producer flatten it"
            }
            Self::Encoding => {
                "bytes that are not valid text were replaced; if the log is in a code page such as shift_jis or gbk, name it with --encoding or with `encoding` on the source"
            }
            Self::Framing => {
                "a container log entry or an export was cut short; check for a crash, a full disk or an interrupted download"
            }
            Self::Damaged => "an envelope began and did not end as JSON; see `errd query --verdict damaged`",
            Self::Truncation => {
                "a file was truncated with no copy to be found, so unread bytes may be gone; rotate by renaming"
            }
            Self::Gap => "part of a log was gone before errd could read it; keep more rotated files",
            Self::Abandoned => {
                "input was given up unfinished because it waited too long or too much was waiting; check that the store is writable and that senders keep up"
            }
            Self::Dropped => {
                "a copy was dropped so that traffic would not wait; check the store's disk with `errd status`"
            }
        }
    }
}

/// The number of faults of each kind in some part of the input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Faults([u64; FaultKind::COUNT]);

impl Faults {
    pub fn add(&mut self, kind: FaultKind, count: u64) {
        self.0[kind as usize] += count;
    }

    pub fn merge(&mut self, other: &Self) {
        for (kind, count) in other.seen() {
            self.add(kind, count);
        }
    }

    pub fn count(&self, kind: FaultKind) -> u64 {
        self.0[kind as usize]
    }

    pub fn is_empty(&self) -> bool {
        self.seen().next().is_none()
    }

    /// The kinds that occurred, with their counts.
    pub fn seen(&self) -> impl Iterator<Item = (FaultKind, u64)> {
        let counts = FaultKind::VARIANTS.iter().copied().zip(self.0);
        counts.filter(|&(_, count)| count > 0)
    }
}
