//! The fields by which records can be filtered and counted.
//!
//! [`Field`] is the only list of them. Each place that must treat fields differently has a `match` on it
//! with no wildcard arm, so after you add a variant, the compiler leads you to all of them:
//!
//! | Place | What it decides |
//! | --- | --- |
//! | [`Field::values`] | The field's value in a record |
//! | `store::labels::FieldStorage::of` | Whether the store reads it from rollups or from blocks |
//! | `fleet::filter::Column::of` | Its column in ClickHouse |
//! | `server::read::filter` | Its parameter in the API, and whether the overview accepts it |
//! | `cli::filter` | Its flag |

use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};
use strum::{Display, EnumString, IntoStaticStr, VariantArray};

use super::Record;

/// A field's name in snake case is the value of `--count-by`, and the name of its parameter in the API.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[derive(Display, EnumString, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Field {
    Contract,
    Shape,
    Category,
    Subtype,
    Code,
    Service,
    Source,
    Verdict,
    /// The rules of the record's findings. This is the only field that can have several values.
    Rule,
}

/// The distinct values of one field in one record, which counts once under each of them.
///
/// The list is never empty: a record that has no value for the field has the single entry `None`.
pub type FieldValues<'a> = SmallVec<[Option<&'a str>; 2]>;

impl Field {
    pub fn values(self, record: &Record) -> FieldValues<'_> {
        let value = match self {
            Self::Contract => record.contract.as_deref(),
            Self::Shape => record.shape.as_deref(),
            Self::Category => record.category.as_deref(),
            Self::Subtype => record.subtype.as_deref(),
            Self::Code => record.code.as_deref(),
            Self::Service => record.service(),
            Self::Source => Some(record.origin.source.as_str()),
            Self::Verdict => Some(record.verdict.into()),
            Self::Rule => return rule_names(record),
        };
        smallvec![value]
    }
}

/// The names are sorted, because rollups store them and compare them as a list.
fn rule_names(record: &Record) -> FieldValues<'_> {
    if record.findings.is_empty() {
        return smallvec![None];
    }
    let mut names: FieldValues = record.findings.iter().map(|finding| Some(finding.rule.into())).collect();
    names.sort_unstable();
    names.dedup();
    names
}
