use proptest::prelude::*;

use super::*;
use crate::contract::{Forbidden, Guard};
use crate::json::Document;

/// In each case, the part that must be masked is between `«` and `»`.
const CREDENTIALS: &[&str] = &[
    "Authorization: Bearer «abc123def456»",
    "sent bearer «not-a-real-one».",
    "authorization: Bearer «opaque»",
    "Basic «dXNlcjpodW50ZXIy» was refused",
    "Authorization: Token «9944b09199c62bcf»",
    "got «eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.c2lnbmF0dXJl» back",
    "key «sk-abcdefgh» is revoked",
    "(«ghp_0123456789abcdef»)",
    "«xoxb-12-34-abcdefg»",
    "id «AKIAEXAMPLE0EXAMPLE0»",
    "sent «t-g1044ghJRUIJJ5ZPPZMOHKWZ»",
    "password=«swordfish»",
    "DB_PASSWORD=«p@ss,w0rd!» HOST=db",
    "Server=db;Pwd=«hunter»;Timeout=5",
    "client_secret = «abc»",
    "password='«two words»'",
    "GET /cb?x=1&access_token=«abc»&y=2",
    "https://files.test/a?sig=«Zm9v»&se=1",
    "postgres://app:«s3cr3t»@db/orders",
    "redis://:«pass»@cache:6379",
    "apiKey: «a1b2c3d4e5»",
    "invalid API key: «a1b2c3d4e5»",
    "password: «hunter2»",
    "密码错误 password：«hunter2»，请重试",
    "run with --app-secret «Zx81Kq92Lm» next",
    r#"upstream said {"refresh_token": "«plain»", "ok": 1}"#,
    r#"{'password': '«it\'s»'}"#,
    r#"{\"secret\":\"«nested»\",\"n\":1}"#,
    r#"{\\\"secret\\\":\\\"«deeper»\\\"}"#,
    r#""X-Api-Key":["«a1b2c3d4e5»"]"#,
    r"line\nBearer «abc123def456»",
    r"cb?x=1\u0026token\u003d«abc»\u0026y=2",
    "next=%2Fcb%3Faccess_token%3D«abc»%26y%3D2",
    "failed request token=«abc»",
    "Bearer «my_secret»",
    "Bearer «pretend-token»",
    "Bearer \"«abc123def456»\"",
    "Bearer: «abc123def456»",
    "Bearer «12|abc123def456»: refused",
    "Authorization: Bearer «authXYZabc»",
    "\x1b[1;31m«sk-abcdefgh»\x1b[0m",
    "tat=«t-g1044ghJRUIJJ5ZPPZMOHKWZ»",
    "map[X-Api-Key:[«abc123def456»]]",
    "AWSSecretKey=«abc»",
    "SMTP_PASS=«hunter22» SMTP_PORT=25",
    "SECRET_KEY_BASE=«abc123def456»",
    "password: «12345678»",
    "secret: «deadbeefcafebabe»",
    "dial app:«hunter»@tcp(db:3306)/orders",
    r#"env [{"name": "DB_PASSWORD", "value": "«plain»"}]"#,
    "ran ['cli', '--app-secret', '«Zx81Kq92Lm»']",
    "Cookie: «sid=abc; theme=dark»\nHost: a",
    "«-----BEGIN RSA PRIVATE KEY-----\nMIIE\n-----END RSA PRIVATE KEY-----» is bad",
    "POST https://hooks.slack.com/services/«T000/B000/a1b2c3d4e5f6» failed",
];

const PERSONAL: &[&str] = &[
    "open /home/«robin»/notes.txt",
    "file:///Users/«robin.k»/a",
    r"C:\Users\«Robin Kay»\a.txt",
    r"C:\\Users\\«robin»\\a.txt",
    r"\/home\/«robin»\/a",
    "c:/users/«robin»/a",
    "/mnt/c/Users/«robin»/a",
    "no user «robin+x@mail.example.org».",
    "to=«robin%40example.org»",
];

const ORDINARY: &[&str] = &[
    "token_expired",
    "the access token has expired; refresh token: expired",
    "Basic authentication is required",
    "Basic usage: run it",
    "Bearer token missing",
    "Bearer authentication failed",
    "expected Bearer scheme, Bearer tokens only",
    r#"WWW-Authenticate: Bearer realm="api", error="invalid_token""#,
    "Authorization: Bearer <token>",
    "Authorization: Bearer $TOKEN or Bearer YOUR_API_KEY",
    "Missing Authorization header; authorization: denied",
    "file_token=boxcnAbc123456789 page_token=a1b2c3d4e5 nextPageToken=Cg4KDDEy",
    "invalid page token: a1b2c3d4e5f6",
    "pass --file-token boxcnAbc123456789 or --token <token>",
    "cursor=eyJpZCI6MTIzNDU2Nzg5MH0",
    "failed to get token: oauth2client1: cannot fetch",
    "failed to get token: code=99991663",
    "unexpected token: identifier123",
    "token: 2026-12-20T10 is its expiry",
    "read secret: /etc/app/v2/secret",
    "password: must have 8 characters",
    "password=*** token=${TOKEN} secret={secret} api_key=null token= is empty",
    "max_tokens=4096 token_type=bearer idempotency_key=a1b2c3d4e5 key=color",
    "if token == nil",
    "PWD=/srv/app",
    "Bearer permission denied; Bearer parameters; Bearer token-based; Bearer access_token",
    "pass=12 fail=0 jwt=expired tokens=4096 file_tokens=boxcnAbc123456789 max_token=4096",
    "get token: AccessDeniedException",
    "no route for GET /home/feed",
    "task-list.md disk-usage-report sk-SK risk-assessment",
    "npm_config_registry hf_hub_download ASIAPACIFIC",
    "a t-shirt-size-large for u-0123456789abcdef0123456789abcdef",
    "4111111111111111 20261220100000AB12 0b9d6c52-3e1f-4a77-8c20-5f4e3d2c1b0a",
    "GET /api/users/42 and https://site.test/home/feed and /scim/v2/Users/7",
    "git@github.com:a/b.git left-pad@1.3.0 icon@2x.png app@sha256:ab12 @all",
    "invalid signature=bad",
    "expected -----BEGIN PRIVATE KEY----- first",
];

fn input_and_expected(case: &str) -> (String, String) {
    let (head, rest) = case.split_once('«').unwrap();
    let (secret, tail) = rest.split_once('»').unwrap();
    (format!("{head}{secret}{tail}"), format!("{head}{MASK}{tail}"))
}

fn json(redactor: &Redactor, json: &str) -> (String, Vec<String>) {
    let document = Document::parse(json).unwrap();
    let (masks, leaks) = redactor.mask_json(document.root(), &mut []);
    (masks.apply(document.root()), leaks.into_iter().map(|leak| leak.path.into()).collect())
}

#[test]
fn credentials_are_masked_and_reported_and_personal_data_only_masked() {
    let redactor = Redactor::default();
    let cases = CREDENTIALS.iter().map(|case| (case, true)).chain(PERSONAL.iter().map(|case| (case, false)));
    let wrong = cases.filter_map(|(case, is_leak)| {
        let (text, expected) = input_and_expected(case);
        let (masked, leak) = redactor.mask_and_report(&text);
        let is_idempotent = redactor.mask_and_report(&masked) == (Cow::Borrowed(&*masked), None);
        (masked != expected || leak.is_some() != is_leak || !is_idempotent)
            .then(|| format!("{case} -> {masked}"))
    });
    assert_eq!(wrong.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn ordinary_words_and_ids_are_untouched() {
    let masked = ORDINARY.iter().map(|text| Redactor::default().mask(text));
    assert_eq!(masked.filter(|text| matches!(text, Cow::Owned(_))).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn json_keeps_its_order_numbers_and_other_escapes() {
    let (masked, leaks) = json(
        &Redactor::default(),
        r#"{"n":1.50,"a":"\u00e9","m":"\u0042earer abc123def","h":{"X-Auth-Token":"x y","page_token":"p1"},"sk-abcdefgh1":[["passwd","x"]]}"#,
    );
    assert_eq!(
        masked,
        r#"{"n":1.50,"a":"\u00e9","m":"Bearer [REDACTED]","h":{"X-Auth-Token":"[REDACTED]","page_token":"p1"},"[REDACTED]":[["passwd","[REDACTED]"]]}"#
    );
    assert_eq!(leaks, ["m", "h.X-Auth-Token", r"\[REDACTED]", r"\[REDACTED][][]"]);
    assert_eq!(json(&Redactor::default(), &masked), (masked, vec![]));
}

#[test]
fn a_value_is_masked_when_its_name_is_an_adjacent_string() {
    for case in [
        r#"{"headers":[{"name":"X-Api-Key","value":"«x»"},{"name":"Accept","value":"a1b2c3d4e5"}]}"#,
        r#"{"argv":["--app-secret","«Zx81Kq92Lm»","om_a1b2c3d4e5"]}"#,
        r#"{"api_keys":["«a1b2c3d4e5»"],"pass":"second"}"#,
    ] {
        let (text, expected) = input_and_expected(case);
        assert_eq!(json(&Redactor::default(), &text).0, expected);
    }
}

#[test]
fn names_of_fields_and_complaints_about_them_are_no_secrets() {
    let text =
        r#"{"missing":["password","email"],"errors":{"password":["is too short"]},"token":"","secret":null}"#;
    assert_eq!(json(&Redactor::default(), text), (text.into(), vec![]));
}

#[test]
fn own_patterns_mask_their_match_or_their_secret_group_once() {
    let patterns = vec![r"^ACME-\d+$".into(), r"pin (?<secret>\S+)".into()];
    let redactor = Redactor::new(&Settings { patterns }).unwrap();
    let (masked, leaks) = json(&redactor, r#"{"a":"ACME-77","b":"pin 1234 is wrong"}"#);
    assert_eq!((&*masked, leaks.len()), (r#"{"a":"[REDACTED]","b":"pin [REDACTED] is wrong"}"#, 2));
    assert_eq!(json(&redactor, &masked).1, [""; 0]);
}

#[test]
fn every_bad_pattern_is_named() {
    let error =
        Redactor::new(&Settings { patterns: vec!["(".into(), "ok".into(), "a*".into()] }).unwrap_err();
    assert!(
        error.to_string().contains("pattern 1 is not valid")
            && error.to_string().contains("pattern 3 matches empty")
    );
}

#[test]
fn forbidden_text_is_distinguished_from_its_lookalikes() {
    use Forbidden::*;
    for (kind, text, is_found) in [
        (StackTrace, "Error: x\n    at run (node:internal/a:1:2)", true),
        (StackTrace, "Traceback (most recent call last):", true),
        (StackTrace, "try again at 10:30 (or later)", false),
        (FilePath, "cannot open /home/robin/a", true),
        (FilePath, r"cannot open D:\data\a", true),
        (FilePath, "failed in src/db.ts:41", true),
        (FilePath, "GET /home/settings and /v1/files/a.js", false),
        (FilePath, "https://docs.rs:443/a is down", false),
        (DatabaseError, r#"duplicate key value violates unique constraint "users_pkey""#, true),
        (DatabaseError, "select a repository from the list", false),
        (Email, "ask robin@example.org", true),
    ] {
        assert_eq!(
            forbidden::find(kind, text, &Redactor::default().find_secrets(text)).is_some(),
            is_found,
            "{text}"
        );
    }
}

#[test]
fn a_long_string_is_masked_before_it_is_cut_and_is_cut_once() {
    let guard = Guard { keep_last: Some(12), ..Guard::default() };
    let cut = |text: &str| {
        let document = Document::parse(text).unwrap();
        Redactor::default()
            .mask_json(document.root(), &mut [(document.root(), &guard)])
            .0
            .apply(document.root())
    };
    let once = cut(&format!(r#"{{"a":"{} Bearer abc123def456ghi789 é"}}"#, "x".repeat(100)));
    assert_eq!(once, r#"{"a":"[the first 109 bytes were cut] REDACTED] é"}"#);
    assert_eq!(cut(&once), once);
}

/// If any of these took quadratic time, the test would not end.
#[test]
fn long_runs_of_keywords_are_read_in_linear_time() {
    for keyword in [
        "eyJ=",
        "sk-your-",
        "token=your_",
        "token=[REDACTED]",
        "/bot/v2/hook/",
        "token:",
        "bearer ",
        "\\\\",
        "=eyJa",
        "pass=",
        "bearer=",
        "token:[",
    ] {
        let text = keyword.repeat(200_000 / keyword.len()) + " password=last1";
        assert!(Redactor::default().mask(&text).ends_with(MASK), "{keyword}");
    }
}

fn text() -> impl Strategy<Value = String> {
    let cases = CREDENTIALS
        .iter()
        .chain(PERSONAL)
        .map(|case| input_and_expected(case).0)
        .chain(ORDINARY.iter().map(|it| it.to_string()));
    let mut pieces: Vec<String> = cases
        .flat_map(|case| case.split_inclusive([' ', '=', ':']).map(String::from).collect::<Vec<_>>())
        .collect();
    pieces.extend(
        ["password", "--token", "tokens", "api.key", "user[token]", "cookie", "é", "[", "\"", "\\", "%"]
            .map(String::from),
    );
    prop::collection::vec(prop::sample::select(pieces), 0..5).prop_map(|pieces| pieces.concat())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), cases: 600, ..ProptestConfig::default() })]

    #[test]
    fn the_text_search_of_an_envelope_misses_nothing_that_the_walk_finds(key in text(), a in text(), b in text()) {
        for value in [serde_json::json!({ &key: a }), serde_json::json!({ &key: [a, b] }), serde_json::json!({ "x": [[key, a]] }), serde_json::json!({ "x": [key, a] }), serde_json::json!({ "name": key, "value": a })] {
            let redactor = Redactor::default();
            let document = Document::parse(&value.to_string()).unwrap();
            let (masks, _) = redactor.walk(document.root(), &[]);
            prop_assert!(masks.is_empty() || !redactor.is_clean_by_text_search(document.root().raw()), "{value}");
            prop_assert!(Document::parse(&masks.apply(document.root())).is_some());
        }
    }
}
