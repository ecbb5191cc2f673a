//! Decides whether a name, such as `DB_PASSWORD` or `apiKey`, is the name of a secret.

use super::limits::NAME_BYTES;
use super::text::{is_one_of, is_word_byte, split_last_word, strip_suffix_in_any_case, trailing};

/// What a name says about its value. `assess` combines it with the look of the value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameKind {
    /// Chosen by a person, so it may look like a word.
    Password,
    /// A name that only credentials have: `api_key`, `access_token`, `client_secret`.
    Credential,
    /// Keys of these kinds have names of their own, which logs show in their place: `signing_key`, `master_key`.
    NamedKey,
    /// A code that may have only a few digits: `otp`, `cvv`.
    ShortCode,
    /// `token` or `secret` alone. Parsers have tokens too, and Kubernetes has secrets with names.
    Generic,
    Authorization,
    /// A credential's name with something after it: `api_keys`, `private_key_pem`.
    Extended,
    /// It may name a credential: `upload_token`, `OPENAI_KEY`, `pass`.
    Possible,
    /// It usually names an id: `key`, `session_id`.
    Identifier,
    /// The cookies that a client sends.
    RequestCookie,
    ResponseCookie,
    /// Surely a secret only as a parameter of a URL.
    Signature,
    /// `code`, `ticket` and others that count only before `=`.
    Parameter,
}

/// Every secret's name holds one of the stems in these three lists, or is one of [`FOREIGN_NAMES`]. A name that is
/// part of many ordinary words, or counts only before `=`, has the byte after it in its stem.
pub const STEMS: [&str; 10] =
    ["token", "secret", "pass", "cookie", "credential", "sess", "authorization", "auth\"", "auth'", "auth:"];
pub const SHORT_STEMS: [&str; 12] =
    ["key", "jwt", "pwd", "pw=", "pw\"", "pw'", "otp", "cvv", "cvc", "sid\"", "sid'", "sid:"];
#[rustfmt::skip]
pub const PARAMETER_STEMS: [&str; 19] = [
    "auth=", "signature=", "sig=", "sid=", "?code=", "&code=", "authcode=", "auth_code=", "device_code=", "recovery_code=",
    "ticket=", "verifier=", "assertion=", "samlresponse=", "hmac=", "sign=", "creds=", "psk=", "_pat=",
];

/// Names in other scripts.
pub const FOREIGN_NAMES: [(&str, NameKind); 10] = [
    ("пароль", NameKind::Password),
    ("Пароль", NameKind::Password),
    ("비밀번호", NameKind::Password),
    ("密码", NameKind::Password),
    ("密碼", NameKind::Password),
    ("口令", NameKind::Password),
    ("パスワード", NameKind::Password),
    ("密钥", NameKind::Credential),
    ("秘钥", NameKind::Credential),
    ("令牌", NameKind::Generic),
];

/// After one of these, `key` names a credential.
#[rustfmt::skip]
const SECRET_KEY_QUALIFIERS: &[&str] = &["api", "auth", "app", "subscription", "admin", "functions"];

/// After one of these, `key` names a credential, or else says which key is meant.
#[rustfmt::skip]
const NAMED_KEY_QUALIFIERS: &[&str] = &[
    "secret", "private", "access", "signing", "encrypt", "encryption", "account", "master", "license", "session",
    "hmac", "jwt",
];

/// The last words of parameters that sign a request or stand for a login.
#[rustfmt::skip]
const PARAMETERS: &[&str] = &[
    "code", "authcode", "sid", "ticket", "verifier", "assertion", "hmac", "sign", "creds", "psk", "pat",
];

/// After one of these, `key` names data.
#[rustfmt::skip]
const HARMLESS_KEY_QUALIFIERS: &[&str] = &[
    "public", "pub", "publishable", "idempotency", "idempotence", "cache", "partition", "primary", "foreign", "sort",
    "range", "hash", "row", "shard", "routing", "dedup", "deduplication", "unique", "duplicate", "index", "lookup",
    "object", "file", "image", "img", "message", "msg", "group", "issue", "project", "tenant", "lock", "host", "site",
    "kms", "s", "redis", "map", "hot",
];

/// After one of these, `token` names a credential.
#[rustfmt::skip]
const SECRET_TOKEN_QUALIFIERS: &[&str] = &[
    "access", "refresh", "id", "auth", "oauth", "authorization", "authentication", "api", "bearer", "jwt", "session",
    "security", "secret", "private", "personal", "user", "tenant", "bot", "admin", "service", "account", "deploy",
    "registry", "sas", "reset", "github", "gitlab", "slack", "vault", "npm",
];

/// After one of these, `token` names a position, a resource or a count, and grants no access.
#[rustfmt::skip]
const HARMLESS_TOKEN_QUALIFIERS: &[&str] = &[
    // Positions.
    "page", "paging", "pagination", "next", "prev", "previous", "continuation", "continue", "cursor", "sync", "delta",
    "resume", "scroll", "start", "end", "last",
    // Requests and parsers.
    "idempotency", "request", "cancellation", "unexpected", "expected",
    // Lark's resources.
    "file", "folder", "doc", "docx", "document", "node", "obj", "object", "wiki", "space", "sheet", "spreadsheet",
    "base", "bitable", "app", "minute", "minutes", "whiteboard", "board", "image", "media", "parent", "source",
    "target", "block", "resource", "slides", "attachment", "template", "origin", "table", "mindnote", "note",
    "meeting", "drive", "shortcut",
    // Language models.
    "max", "min", "input", "output", "prompt", "completion", "total", "stop", "eos", "bos", "pad",
];

/// A secret's name may go on with one of these, which gives its form or its use: `private_key_pem`,
/// `SECRET_KEY_BASE`. A number is no part of a word, so `b` stands for `b64`.
#[rustfmt::skip]
const ENDINGS: &[&str] = &[
    "value", "val", "base", "b", "hex", "pem", "raw", "plain", "plaintext", "text", "string", "str", "bytes", "data",
    "json", "content", "material", "header", "old", "new", "current", "prod", "production", "staging", "dev", "test",
    "live",
];

/// Classifies the name with which `text` ends, and returns `None` if it is not a secret's.
///
/// The word before the name counts too, as in `api key` or `page.token`. But only in prose does a separate word
/// make a token harmless, because any word can come before an assignment:
///
/// ```text
/// invalid page token: a1b2c3d4e5     in prose: a page token, which is no secret
/// failed request token=a1b2c3d4e5    an assignment: a token, which is a secret
/// ```
pub fn classify_name_at_end(text: &str, in_prose: bool) -> Option<NameKind> {
    if !text.bytes().next_back()?.is_ascii() {
        return FOREIGN_NAMES.iter().find(|(name, _)| text.ends_with(name)).map(|&(_, kind)| kind);
    }
    if let Some(kind) = classify_last_words(text, in_prose) {
        return Some(kind);
    }
    let (before, last) = split_last_word(text);
    let stem = if is_one_of(last, ENDINGS) {
        before.strip_suffix(['_', '-', '.']).unwrap_or(before)
    } else {
        strip_suffix_in_any_case(text, "s").or_else(|| strip_suffix_in_any_case(text, "value"))?
    };
    match classify_last_words(stem, in_prose)? {
        NameKind::Password | NameKind::Credential | NameKind::NamedKey => Some(NameKind::Extended),
        NameKind::Signature | NameKind::Parameter | NameKind::Identifier => None,
        // A jar of cookies, as a response has.
        NameKind::RequestCookie | NameKind::ResponseCookie => Some(NameKind::ResponseCookie),
        _ => Some(NameKind::Possible),
    }
}

/// Whether a name leaves no doubt that its value is a secret, as `db_password` does and `session_id` does not.
pub fn is_only_a_secrets_name(name: &str) -> bool {
    use NameKind::*;
    let is_doubtful = |kind| matches!(kind, Possible | Identifier | Signature | Parameter);
    // `smtp_pass` may be how a user has written the variable `SMTP_PASS`.
    classify_name_at_end(name, true).is_some_and(|kind| !is_doubtful(kind))
        || classify_name_at_end(&name.to_ascii_uppercase(), true) == Some(Password)
}

fn classify_last_words(text: &str, in_prose: bool) -> Option<NameKind> {
    let (before, last) = split_last_word(text);
    let previous = || split_last_word(before.strip_suffix(['_', '-', '.', ' ']).unwrap_or(before)).1;
    // The qualifier of `token` is `access` in both `access_token` and `accesstoken`.
    let qualifier = |noun| {
        let joined = strip_suffix_in_any_case(last, noun)?;
        Some(if joined.is_empty() { previous() } else { joined })
    };
    let name = || trailing(text, NAME_BYTES, is_word_byte);
    let is_alone = || name().trim_start_matches(['-', '_']).len() == last.len();

    if ["password", "passwd", "passphrase", "passwort", "pwd"].iter().any(|noun| qualifier(noun).is_some()) {
        return Some(NameKind::Password);
    }
    if let Some(qualifier) = qualifier("token") {
        let is_separate_word = is_alone() && last.len() == "token".len();
        return classify_token(name(), qualifier, is_separate_word, in_prose || !before.ends_with(' '));
    }
    if let Some(qualifier) = qualifier("key") {
        return classify_key(name(), qualifier);
    }
    if let Some(qualifier) = qualifier("secret") {
        let is_credential =
            is_one_of(qualifier, &["client", "app", "api", "signing", "webhook", "consumer", "jwt"]);
        return Some(if is_credential { NameKind::Credential } else { NameKind::Generic });
    }
    if let Some(qualifier) = qualifier("cookie") {
        let is_response = is_one_of(qualifier, &["set", "response"]);
        return Some(if is_response { NameKind::ResponseCookie } else { NameKind::RequestCookie });
    }
    let is_session =
        |word| ["session", "sess"].iter().any(|noun| strip_suffix_in_any_case(word, noun).is_some());
    if is_session(last) || qualifier("id").is_some_and(is_session) {
        return Some(NameKind::Identifier);
    }
    let is = |names: &[&str]| is_one_of(last, names);
    if is(&["credential", "credentials", "bearer"]) {
        Some(NameKind::Generic)
    } else if is(&["authorization"]) {
        Some(NameKind::Authorization)
    } else if is(&["signature", "sig"]) {
        Some(NameKind::Signature)
    } else if is(&["otp", "totp", "cvv", "cvc"]) || (is(&["code"]) && is_one_of(previous(), &["otp", "totp"]))
    {
        Some(NameKind::ShortCode)
    } else if is(&["sid"]) && is_alone() {
        // With a word before it, as in `account_sid`, it is the id of a resource.
        Some(NameKind::Identifier)
    } else if is(PARAMETERS) || strip_suffix_in_any_case(text, "SAMLResponse").is_some() {
        Some(NameKind::Parameter)
    } else if is(&["pass", "pw"]) && is_variable(name()) {
        Some(NameKind::Password)
    } else if is(&["pass", "pw", "passcode", "jwt", "auth"]) {
        Some(NameKind::Possible)
    } else if is(&["confirmation", "confirm", "hash"]) && !is_alone() && is_one_of(previous(), &["password"])
    {
        Some(NameKind::Password)
    } else {
        None
    }
}

fn classify_token(
    name: &str,
    qualifier: &str,
    is_separate_word: bool,
    heeds_qualifier: bool,
) -> Option<NameKind> {
    if is_one_of(qualifier, SECRET_TOKEN_QUALIFIERS) {
        return Some(NameKind::Credential);
    }
    if is_one_of(qualifier, HARMLESS_TOKEN_QUALIFIERS) && (heeds_qualifier || !is_separate_word) {
        return None;
    }
    // A form's token against forgery is of no use without the session's cookie.
    if is_one_of(qualifier, &["csrf", "xsrf"]) {
        return Some(NameKind::Possible);
    }
    let is_generic = is_separate_word || is_variable(name) || is_header(name);
    Some(if is_generic { NameKind::Generic } else { NameKind::Possible })
}

fn classify_key(name: &str, qualifier: &str) -> Option<NameKind> {
    // Capitals hide where a word starts, as in `AWSSecretKey`.
    let ends_with = |ending: &&str| strip_suffix_in_any_case(qualifier, ending).is_some();
    if SECRET_KEY_QUALIFIERS.iter().any(ends_with) {
        return Some(NameKind::Credential);
    }
    if NAMED_KEY_QUALIFIERS.iter().any(ends_with) {
        return Some(NameKind::NamedKey);
    }
    if is_one_of(qualifier, HARMLESS_KEY_QUALIFIERS) {
        return None;
    }
    Some(if is_variable(name) || is_header(name) { NameKind::Possible } else { NameKind::Identifier })
}

/// An environment variable of several words, such as `SMTP_PASS`.
fn is_variable(name: &str) -> bool {
    name.contains('_') && !name.bytes().any(|byte| byte.is_ascii_lowercase())
}

fn is_header(name: &str) -> bool {
    name.starts_with("X-") || name.starts_with("x-")
}

/// The kind that a member has because its object is under a secret's name.
///
/// ```text
/// "secret": {"value": "..."}         as `secret`
/// "secrets": {"db": "..."}           as an identifier: masked only if it is long and random
/// "secret": {"name": "db-8f3a9c"}    none
/// ```
pub fn classify_member(object: NameKind, key: &str) -> Option<NameKind> {
    #[rustfmt::skip]
    const DESCRIPTIONS: &[&str] = &[
        "id", "uid", "kid", "name", "type", "kind", "arn", "ref", "version", "url", "uri", "path", "domain", "scope",
        "code", "message", "user", "username", "metadata",
    ];
    let (_, last) = split_last_word(key);
    match object {
        NameKind::Identifier | NameKind::Signature | NameKind::Parameter => None,
        _ if is_one_of(last, DESCRIPTIONS) => None,
        NameKind::RequestCookie | NameKind::ResponseCookie => Some(NameKind::ResponseCookie),
        _ if is_one_of(last, ENDINGS) => Some(object),
        _ => Some(NameKind::Identifier),
    }
}

/// In `{"name":"password","value":"..."}`, a member with one of these keys names another member.
pub const NAMING_KEYS: &[&str] =
    &["name", "key", "field", "param", "path", "loc", "property", "parameterkey"];

/// The keys of the member that is named.
pub const NAMED_KEYS: &[&str] = &["value", "input", "rejectedvalue", "rejected_value", "parametervalue"];
