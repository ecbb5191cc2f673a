//! The fields that have a parameter of their own, such as `--service billing` and `?service=billing`. Every other
//! field is reached through `where`. The CLI's flags, its client and the API all work from this table.

use strum::VariantArray;

use super::{Field, Rule, Verdict};

/// A flag and an API parameter that are named after a field, and keep the records with one value of it.
#[derive(Debug)]
pub struct OwnParameter {
    pub field: Field,
    /// Lists the values that it takes. With none it takes any text, and empty text stands for no value.
    choices: fn() -> Vec<&'static str>,
    /// What the flag's help calls its value.
    pub value_name: &'static str,
    pub help: &'static str,
}

pub static OWN_PARAMETERS: [OwnParameter; 7] = [
    OwnParameter::text(Field::Contract, "NAME", "The contract that the envelope matched"),
    OwnParameter::text(Field::Category, "NAME", "Such as authentication or api"),
    OwnParameter::text(Field::Subtype, "NAME", "Such as token_expired"),
    OwnParameter::text(Field::Code, "CODE", "The upstream code, such as 99991679"),
    OwnParameter::text(Field::Service, "NAME", "The service; '' for records that have none"),
    OwnParameter {
        field: Field::Verdict,
        choices: names_of::<Verdict>,
        value_name: "VERDICT",
        help: "How the envelope compares with its contract",
    },
    OwnParameter {
        field: Field::Rule,
        choices: names_of::<Rule>,
        value_name: "RULE",
        help: "Records with a finding of this rule",
    },
];

impl OwnParameter {
    const fn text(field: Field, value_name: &'static str, help: &'static str) -> Self {
        Self { field, choices: Vec::new, value_name, help }
    }

    pub fn name(&self) -> &'static str {
        (&self.field).into()
    }

    /// `None` if it takes any text.
    pub fn choices(&self) -> Option<Vec<&'static str>> {
        Some((self.choices)()).filter(|choices| !choices.is_empty())
    }

    pub fn takes(&self, value: &str) -> bool {
        self.choices().is_none_or(|choices| choices.contains(&value))
    }
}

fn names_of<T: VariantArray + Copy + Into<&'static str>>() -> Vec<&'static str> {
    T::VARIANTS.iter().map(|&variant| variant.into()).collect()
}
