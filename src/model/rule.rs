//! The one table of rules. It feeds checking, help, metrics, alerts and the docs' test.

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
    UnknownField,
    UnlistedCode,
    LegacyEnvelope,
    UntypedError,
    NoContract,
}

impl Rule {
    /// The level that holds unless a contract changes it.
    pub fn default_level(self) -> Level {
        use Rule::*;
        match self {
            UnknownCategory | MissingField | WrongType | BadValue | ExitCodeMismatch | SecretLeak
            | ExposureLeak | AdHocOverdue => Level::Error,
            AdHocSubtype | UnknownApiCode | UndeclaredSubtype | CategoryMismatch | CodeMismatch
            | StatusMismatch | RequestIdMismatch | UnknownTopLevelField => Level::Warning,
            UnknownField | UnlistedCode | LegacyEnvelope | UntypedError | NoContract => Level::Info,
        }
    }

    /// Whether a finding's value is a subtype, code or field name, and so tells drift groups apart.
    /// The other rules' values are arbitrary input, which would make a group of every record.
    pub fn groups_by_value(self) -> bool {
        use Rule::*;
        !matches!(self, WrongType | BadValue | SecretLeak | ExposureLeak | RequestIdMismatch | UntypedError)
    }

    /// What the rule means, as a phrase for a headline.
    pub fn summary(self) -> &'static str {
        self.wording().0
    }

    /// What the person who is told should do.
    pub fn next_step(self) -> &'static str {
        self.wording().1
    }

    fn wording(self) -> (&'static str, &'static str) {
        use Rule::*;
        const DECLARE: &str = "If it is meant, declare it: `errd contract learn --extend` prints the overlay. If not, fix the producer.";
        const REPAIR: &str = "Fix the producer: programs that parse this error may already be failing.";
        const HARMLESS: &str = "Nothing is broken. Declare it in the contract to have it checked.";
        match self {
            UnknownCategory => ("category outside the closed set", DECLARE),
            MissingField => ("required field missing", REPAIR),
            WrongType => ("field of the wrong type", REPAIR),
            BadValue => ("value outside its format or set", REPAIR),
            ExitCodeMismatch => (
                "exit code that is not its category's",
                "Make the producer derive its exit code from the category: scripts branch on it.",
            ),
            SecretLeak => (
                "secret or forbidden text in an error",
                "Rotate any credential and stop the producer from printing it: errd masked only its own copy.",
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
                "Draft a contract with `errd contract learn LOG`, or bind the source to the right one.",
            ),
        }
    }
}
