//! A record's labels as one string of bytes, by which a rollup finds the series that counts it.
//!
//! Building [`Labels`] takes allocations, and hashing them is slow. So they are built only for a new series. The
//! labels are ordered by how long folding keeps them, which makes the key of each stage a prefix of the one before:
//!
//! ```text
//! verdict | service contract category version environment | shape subtype code rules | pod status ... pattern
//! ```
//!
//! Keys are only held in memory, so they are not part of the store's format.

use std::ops::Range;

use super::frame;
use super::labels::{DetailLabels, Labels};
use crate::model::{ContextKey, Name, Record};

/// How many of its labels a series keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Folding {
    /// All of them.
    Exact,
    /// The basic labels, the version and the environment.
    Details,
    /// The labels that vary least.
    Most,
    /// Only the verdict.
    AllButVerdict,
}

/// Where a key is in the buffer that it was written to.
#[derive(Debug)]
pub struct SeriesKey {
    start: usize,
    /// Where its prefix for each stage ends, indexed by [`Folding`].
    ends: [usize; 4],
}

impl SeriesKey {
    /// Appends the key of a record's template and its message's pattern, which is empty if it has no message.
    pub fn write(buffer: &mut Vec<u8>, template: &Record, pattern: &str) -> Self {
        let start = buffer.len();
        let origin = &*template.origin;
        let verdict: &str = template.verdict.into();
        let stable = [
            template.service(),
            template.contract.as_deref(),
            template.category.as_deref(),
            origin.version.as_deref(),
            origin.environment.as_deref(),
        ];
        let basic = [template.shape.as_deref(), template.subtype.as_deref(), template.code.as_deref()];
        let status = ContextKey::Status.value(template);
        let details = [
            origin.namespace.as_deref(),
            origin.pod.as_deref(),
            origin.container.as_deref(),
            status.as_deref(),
            if pattern.is_empty() { None } else { Some(pattern) },
        ];

        let mut ends = [0; 4];
        frame::put(buffer, &verdict);
        ends[Folding::AllButVerdict as usize] = buffer.len();
        frame::put(buffer, &stable);
        ends[Folding::Most as usize] = buffer.len();
        frame::put(buffer, &(basic, template.rule_names()));
        ends[Folding::Details as usize] = buffer.len();
        frame::put(buffer, &details);
        ends[Folding::Exact as usize] = buffer.len();
        Self { start, ends }
    }

    /// The bytes that identify the series at this stage.
    pub fn prefix(&self, folding: Folding) -> Range<usize> {
        self.start..self.ends[folding as usize]
    }

    /// The labels of the series at this stage.
    pub fn labels(&self, buffer: &[u8], folding: Folding) -> Labels {
        type Names<const N: usize> = [Option<Name>; N];
        type Decoded = (Name, Names<5>, Names<3>, Vec<Name>, Names<5>);
        let decoded: Decoded =
            frame::decode(&buffer[self.prefix(Folding::Exact)]).expect("`write` encoded it");
        let (verdict, stable, [shape, subtype, code], rules, details) = decoded;
        let [service, contract, category, version, environment] = stable;
        let [namespace, pod, container, status, pattern] = details;
        let details = DetailLabels { version, environment, namespace, pod, container, status, pattern };
        let labels = Labels { service, contract, shape, category, subtype, code, verdict, rules, details };
        match folding {
            Folding::Exact => labels,
            Folding::Details => labels.with_details_folded(),
            Folding::Most => labels.folded(),
            Folding::AllButVerdict => labels.folded_to_verdict(),
        }
    }
}
