//! Sorts errors into forms, each of which becomes a shape.
//!
//! An error's form is decided by the first of these that it has. A draft lists its shapes in the same order,
//! each with a `when` that tests the same keys, so every sampled error gets the shape that was learnt from it.
//!
//! | The error has | Example | Its `when` |
//! | --- | --- | --- |
//! | A code and a message at the top | `{"code":7,"msg":"m","error":{}}` | `{ code = "any", msg = "any" }` |
//! | A container | `{"message":"m","errors":[]}` | `{ errors = "array" }` |
//! | A message | `{"message":"m"}` | `{ message = "any" }` |
//! | None of those | `{"success":false}` | None |

use crate::authoring::roles::{self, CONTAINERS, FLAT_CODES, FLAT_MESSAGES};
use crate::authoring::write;
use crate::contract::Path;
use crate::json::{JsonKind, Value};
use crate::model::Name;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ErrorForm {
    Flat { code: RankedKey, message: RankedKey },
    Container { key: RankedKey, json_type: &'static str },
    Message { key: RankedKey, json_type: &'static str },
    Other,
}

/// A top-level key as it was written, after its index in the list of names in which it was found.
type RankedKey = (usize, Name);

impl ErrorForm {
    pub fn of(error: Value) -> Self {
        if let Some(code) = best_key(error, FLAT_CODES)
            && let Some(message) = best_key(error, FLAT_MESSAGES)
        {
            return Self::Flat { code, message };
        }
        for (rank, key) in CONTAINERS.into_iter().enumerate() {
            let json_type = match error.get(key).map(Value::kind) {
                Some(JsonKind::Object) => "object",
                Some(JsonKind::Array) => "array",
                Some(JsonKind::String) => "string",
                _ => continue,
            };
            return Self::Container { key: (rank, key.into()), json_type };
        }
        let Some(key) = best_key(error, roles::MESSAGES) else { return Self::Other };
        // FastAPI's `detail` is a message in most errors, and a list of objects in a 422.
        let json_type = match error.get(&key.1).map(Value::kind) {
            Some(JsonKind::Array) => "array",
            Some(JsonKind::Object) => "object",
            _ => return Self::Message { key, json_type: SCALAR },
        };
        Self::Message { key, json_type }
    }

    /// The top-level key that holds the error's details.
    pub fn container(&self) -> Option<&str> {
        match self {
            Self::Container { key: (_, key), .. } => Some(key),
            Self::Message { key: (_, key), json_type } if *json_type != SCALAR => Some(key),
            _ => None,
        }
    }

    /// A name for the form's shape, such as `errors_array`.
    pub fn name(&self) -> String {
        match self {
            Self::Flat { code, message } => format!("{}_and_{}", code.1, message.1),
            Self::Message { key: (_, key), json_type: SCALAR } => key.to_string(),
            Self::Container { key: (_, key), json_type } | Self::Message { key: (_, key), json_type } => {
                format!("{key}_{json_type}")
            }
            Self::Other => "other".into(),
        }
    }

    /// The condition that picks the form's shape.
    pub fn when(&self) -> Option<String> {
        let tests = match self {
            Self::Flat { code, message } => vec![(&code.1, "any"), (&message.1, "any")],
            Self::Container { key: (_, key), json_type } | Self::Message { key: (_, key), json_type } => {
                vec![(key, *json_type)]
            }
            Self::Other => return None,
        };
        let tests: Vec<_> = tests.into_iter().map(|(key, types)| (Path::join("", key), types)).collect();
        Some(write::table(tests.iter().map(|(path, types)| (path.as_str(), write::string(types)))))
    }
}

/// The types of a message that is not a container.
const SCALAR: &str = "string | number | boolean | null";

/// The object's key that comes first in `names`.
fn best_key(object: Value, names: &[&str]) -> Option<RankedKey> {
    let ranked = object.members().filter_map(|(key, _)| {
        let key = key.as_str()?;
        Some((names.iter().position(|name| *name == roles::normalize_key(key))?, key.into()))
    });
    ranked.min()
}
