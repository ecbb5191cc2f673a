//! The table of rules. A rule is a kind of finding, such as a missing field.
//!
//! Validation, help, metrics, alerts and the test of `docs/rules.md` all read this one table.

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, IntoStaticStr, VariantArray};

use super::Level;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[derive(Display, EnumString, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Rule {
    UnknownCategory,
    MissingField,
    WrongType,
    BadValue,
    ExitCodeMismatch,
    SecretLeak,
    ExposureLeak,
    AdHocOverdue,
    AdHocSubtype,
    UnknownApiCode,
    UndeclaredSubtype,
    CategoryMismatch,
    CodeMismatch,
    StatusMismatch,
    RequestIdMismatch,
    UnknownTopLevelField,
    PossibleSecret,
    UnknownField,
    UnlistedCode,
    LegacyEnvelope,
    UntypedError,
    NoContract,
}

impl Rule {
    /// The level of this rule's findings, unless a contract overrides it.
    pub fn default_level(self) -> Level {
        use Rule::*;
        match self {
            UnknownCategory | MissingField | WrongType | BadValue | ExitCodeMismatch | SecretLeak
            | ExposureLeak | AdHocOverdue => Level::Error,
            AdHocSubtype | UnknownApiCode | UndeclaredSubtype | CategoryMismatch | CodeMismatch
            | StatusMismatch | RequestIdMismatch | UnknownTopLevelField => Level::Warning,
            PossibleSecret | UnknownField | UnlistedCode | LegacyEnvelope | UntypedError | NoContract => {
                Level::Info
            }
        }
    }

    /// Whether findings with different values go into different drift groups.
    ///
    /// They do when the value is a subtype, a code or a field name. For the other rules the value is
    /// arbitrary input, so grouping by it would give each record a group of its own.
    pub fn groups_by_value(self) -> bool {
        use Rule::*;
        !matches!(
            self,
            WrongType
                | BadValue
                | SecretLeak
                | PossibleSecret
                | ExposureLeak
                | RequestIdMismatch
                | UntypedError
        )
    }

    /// What the rule means, as a phrase for a headline.
    pub fn summary(self) -> &'static str {
        self.summary_and_next_step().0
    }

    /// What the person who reads the finding or the alert should do.
    pub fn next_step(self) -> &'static str {
        self.summary_and_next_step().1
    }

    fn summary_and_next_step(self) -> (&'static str, &'static str) {
        use Rule::*;
        const DECLARE: &str = "If it is meant, declare it in an overlay. If not, fix the producer.";
        const FIX_PRODUCER: &str = "Fix the producer: programs that parse this error may already be failing.";
        const HARMLESS: &str = "Nothing is broken. Declare it in the contract to have it checked.";
        match self {
            UnknownCategory => ("category outside the closed set", DECLARE),
            MissingField => ("required field missing", FIX_PRODUCER),
            WrongType => ("field of the wrong type", FIX_PRODUCER),
            BadValue => ("value outside its format or set", FIX_PRODUCER),
            ExitCodeMismatch => (
                "exit code that is not its category's",
                "Make the producer derive its exit code from the category: scripts branch on it.",
            ),
            SecretLeak => (
                "secret or forbidden text in an error",
                "Rotate any credential and stop the producer from printing it: errd masked only its own copy.",
            ),
            PossibleSecret => (
                "masked text that may be a secret",
                "If it is a credential or a card number, stop the producer from printing it. If not, nothing is broken.",
            ),
            ExposureLeak => (
                "internal detail shown to callers",
                "Make the producer withhold the detail of internal errors.",
            ),
            AdHocOverdue => (
                "temporary subtype past its deadline",
                "Promote it to a declared subtype in the producer, then add that to the contract.",
            ),
            AdHocSubtype => (
                "temporary subtype",
                "Have the producer promote it to a declared subtype before it is overdue.",
            ),
            UnknownApiCode => (
                "API code that the producer does not know",
                "Map the code to a category and subtype in the producer, or upgrade to a release that does.",
            ),
            UndeclaredSubtype => ("subtype outside the closed set", DECLARE),
            CategoryMismatch => ("subtype under another category", DECLARE),
            CodeMismatch => ("code that disagrees with the catalog", DECLARE),
            StatusMismatch => ("HTTP status that is not the code's", DECLARE),
            RequestIdMismatch => (
                "id header that differs from the body's id",
                "Make the service send one id in both places, so that either finds the error.",
            ),
            UnknownTopLevelField => ("new top-level field", DECLARE),
            UnknownField => ("new field", HARMLESS),
            UnlistedCode => ("new value of an open set", HARMLESS),
            LegacyEnvelope => ("older envelope shape", "Upgrade the producer to get errors with a subtype."),
            UntypedError => {
                ("plain-text error", "Nothing is broken, but programs cannot branch on this error.")
            }
            NoContract => (
                "error that fits no contract",
                "Draft a contract for it, or bind the source to the right one.",
            ),
        }
    }
}
