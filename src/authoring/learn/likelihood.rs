//! Tells the errors in a log from its other objects, without a contract.

use crate::authoring::roles::{self, CONTAINERS};
use crate::json::{JsonKind, Value};

/// Keys that hold a code in an error, but that all sorts of other objects have too.
const VAGUE_CODES: [&str; 4] = ["type", "kind", "status", "name"];
/// Keys that hold a message, and seldom anything else.
const SURE_MESSAGES: [&str; 5] = ["message", "errormessage", "errmsg", "msg", "detail"];
/// An error with only a vague code has few members. A resource with a `name` and a `message` has many.
const FEW_MEMBERS: usize = 5;

/// How likely an object is to be an error, most likely first. Only the best kind in the input is learnt from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum ErrorLikelihood {
    /// An object that looks like an error and is not a log record.
    Error,
    /// An object with a vague code and some text, such as `{"name":"errd","description":"A sidecar"}`.
    Doubtful,
    /// A log record that has an error's fields among its own.
    LogOfError,
    /// Any other object.
    #[default]
    Object,
}

/// Rates an object by its own members, whether or not it is a log record.
///
/// ```text
/// {"error":{"code":"expired"}}                          Error: it has a container
/// {"success":false}                                     Error: it reports failure
/// {"code":7001,"msg":"no such chat"}                    Error: it has a code and a message
/// {"message":"Not Found","documentation_url":"..."}     Error: a message that says where to read on
/// {"detail":"Not authenticated"}                        Error: nothing but a `detail`
/// {"code":0,"msg":"success"}                            Object: it reports success
/// ```
pub fn of(object: Value) -> ErrorLikelihood {
    let reports = |success| object.members().any(|(key, value)| reports_success(key, value) == Some(success));
    // An empty container is `{}`, `[]` or `""`, which successes have too.
    let has_container = CONTAINERS.into_iter().filter_map(|key| object.get(key)).any(|value| {
        matches!(value.kind(), JsonKind::Object | JsonKind::Array | JsonKind::String) && value.raw().len() > 2
    });
    if has_container {
        return ErrorLikelihood::Error;
    }
    if reports(true) {
        return ErrorLikelihood::Object;
    }
    let members = object.members().count();
    let has_sure_code =
        keys(object).any(|key| roles::CODES.contains(&&*key) && !VAGUE_CODES.contains(&&*key));
    let has_vague_code = has_any(object, &VAGUE_CODES);
    let has_text = has_any(object, roles::MESSAGES);
    let has_message = has_any(object, &SURE_MESSAGES);
    if reports(false)
        || (has_sure_code && has_text)
        || (has_vague_code && has_message && members <= FEW_MEMBERS)
        || (has_message && has_any(object, &["documentationurl", "docsurl", "docurl", "moreinfo"]))
        || (members == 1 && object.get("detail").is_some())
    {
        ErrorLikelihood::Error
    } else if has_vague_code && has_text {
        ErrorLikelihood::Doubtful
    } else {
        ErrorLikelihood::Object
    }
}

/// The member with which an object reports success, such as `"code":0`, as its key and its JSON.
pub fn success_marker(object: Value<'_>) -> Option<(&str, &str)> {
    let (key, value) = object.members().find(|&(key, value)| reports_success(key, value) == Some(true))?;
    Some((key.as_str()?, value.raw()))
}

/// Whether an object has any key by which a draft might recognise errors.
pub fn could_be_mistaken(object: Value) -> bool {
    has_any(object, roles::CODES)
        || has_any(object, roles::MESSAGES)
        || CONTAINERS.into_iter().any(|key| object.get(key).is_some())
        || success_marker(object).is_some()
}

/// Whether a member reports success or failure. `None` if it reports neither.
///
/// ```text
/// "ok":true     "status":200   "errcode":0      "result":"success"   Some(true)
/// "ok":false    "status":404   "status":"404"   "type":"error"       Some(false)
/// "code":7001   "name":"ok"                                          None
/// ```
fn reports_success(key: Value, value: Value) -> Option<bool> {
    let number = value.as_i64().or_else(|| value.as_str()?.parse().ok());
    match (roles::normalize_key(key.as_str()?).as_str(), number) {
        ("ok" | "success", _) => value.as_bool(),
        ("status" | "statuscode", Some(status)) => Some(status < 400),
        ("code" | "errcode" | "errorcode" | "errno", Some(0 | 200)) => Some(true),
        ("status" | "result" | "type" | "object" | "code", None) => {
            let word = value.as_str()?.to_ascii_lowercase();
            let says_success = ["ok", "success", "succeeded", "normal"].contains(&word.as_str());
            (says_success || roles::says_failure(&word)).then_some(says_success)
        }
        _ => None,
    }
}

fn keys(object: Value<'_>) -> impl Iterator<Item = crate::model::Name> {
    object.members().filter_map(|(key, _)| key.as_str().map(roles::normalize_key))
}

fn has_any(object: Value, names: &[&str]) -> bool {
    keys(object).any(|key| names.contains(&key.as_str()))
}
