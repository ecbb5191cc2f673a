mod cases;

use proptest::prelude::*;

use super::*;
use crate::contract::{Forbidden, Guard};
use crate::json::Document;
use cases::{CREDENTIALS, DOUBTFUL, ORDINARY, PERSONAL};

fn with_dummies(case: &str) -> String {
    case.replace('§', &["Hn4kP", "8sW2q", "X6vB9", "mT3yR"].concat())
        .replace('¶', &["wkrp", "zlqmd", "vtxhn"].concat())
}

fn input_and_expected(case: &str) -> (String, String) {
    let case = with_dummies(case);
    let (head, rest) = case.split_once('«').unwrap();
    let (secret, tail) = rest.split_once('»').unwrap();
    (format!("{head}{secret}{tail}"), format!("{head}{MASK}{tail}"))
}

fn json(redactor: &Redactor, json: &str) -> (String, Vec<String>) {
    let document = Document::parse(json).unwrap();
    let (masks, leaks) = redactor.mask_json(document.root(), &mut []);
    (masks.apply(document.root()), leaks.into_iter().map(|leak| leak.path.into()).collect())
}

fn json_and_rules(json: &str) -> (String, Vec<Rule>) {
    let document = Document::parse(json).unwrap();
    let (masks, leaks) = Redactor::default().mask_json(document.root(), &mut []);
    (masks.apply(document.root()), leaks.iter().map(|leak| leak.rule).collect())
}

/// Each case must be masked as it shows, and raise `rule`. Its result must then be masked no further.
fn assert_masked(cases: &[&str], rule: Option<Rule>) {
    let redactor = Redactor::default();
    let mut wrong = Vec::new();
    for case in cases {
        let (text, expected) = input_and_expected(case);
        let (masked, leak) = redactor.mask_and_report(&text);
        let raised = leak.map(|leak| leak.rule);
        let is_idempotent = redactor.mask_and_report(&masked) == (Cow::Borrowed(&*masked), None);
        if masked != expected || raised != rule || !is_idempotent {
            wrong.push(format!("{case} -> {masked} ({raised:?})"));
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn sure_credentials_are_masked_and_raise_secret_leak() {
    assert_masked(CREDENTIALS, Some(Rule::SecretLeak));
}

#[test]
fn doubtful_matches_are_masked_and_raise_possible_secret() {
    assert_masked(DOUBTFUL, Some(Rule::PossibleSecret));
}

#[test]
fn personal_data_is_only_masked() {
    assert_masked(PERSONAL, None);
}

#[test]
fn ordinary_words_and_ids_are_untouched() {
    let masked = ORDINARY.iter().filter_map(|case| match Redactor::default().mask(&with_dummies(case)) {
        Cow::Owned(masked) => Some(masked),
        Cow::Borrowed(_) => None,
    });
    assert_eq!(masked.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn a_text_has_the_same_outcome_inside_an_envelope() {
    let lists = [(CREDENTIALS, Rule::SecretLeak), (DOUBTFUL, Rule::PossibleSecret)];
    for (case, rule) in lists.iter().flat_map(|(cases, rule)| cases.iter().map(move |case| (case, *rule))) {
        let (text, expected) = input_and_expected(case);
        let envelope = |message| serde_json::json!({"message": message, "n": 1}).to_string();
        assert_eq!(json_and_rules(&envelope(text)), (envelope(expected), vec![rule]));
    }
}

#[test]
fn a_sure_credential_is_reported_beside_doubtful_ones() {
    let text = with_dummies("Set-Cookie: a=§\nAuthorization: Bearer §");
    assert_eq!(Redactor::default().mask_and_report(&text).1.unwrap().rule, Rule::SecretLeak);

    let doubtful: String =
        (0..2 * limits::LEAKS).map(|number| format!(r#""a{number}":"token=abc","#)).collect();
    let (_, rules) = json_and_rules(&with_dummies(&format!(r#"{{{doubtful}"key":"ghp_§"}}"#)));
    assert_eq!((rules.len(), rules.last()), (limits::LEAKS + 1, Some(&Rule::SecretLeak)));
}

#[test]
fn every_prefix_finds_a_key_of_its_format_and_spares_a_name() {
    use prefixes::KeyTail::*;
    let redactor = Redactor::default();
    for &(prefixes, tail) in prefixes::KEY_PREFIXES {
        let tail = match tail {
            Any => with_dummies("§")[..8].to_owned(),
            Random(length) | Unbroken(length) | Base64(length) => with_dummies("§§§§§")[..length].to_owned(),
            Hex(length) => "7e0c".repeat(length / 4),
            Special(_) => continue,
        };
        for prefix in prefixes {
            assert_masked(&[&format!("sent «{prefix}{tail}» twice")], Some(Rule::SecretLeak));
            let name = format!("{prefix}the-name-of-some-thing-that-has-very-many-short-words");
            assert_eq!(redactor.mask(&name), name);
        }
    }
}

/// A generated token can look like words by chance. This bounds how often that hides one.
#[test]
fn nearly_every_generated_token_counts_as_random() {
    let mut random = fastrand::Rng::with_seed(1);
    let base62: Vec<char> = ('0'..='9').chain('a'..='z').chain('A'..='Z').collect();
    for (alphabet, length, most_missed) in
        [(&base62[..], 20, 30), (&base62[..], 32, 2), (&base62[..16], 32, 0)]
    {
        let mut token = || (0..length).map(|_| alphabet[random.usize(..alphabet.len())]).collect::<String>();
        let missed = (0..10_000).filter(|_| !values::is_random(&token(), length)).count();
        assert!(missed <= most_missed, "{missed} of 10,000 tokens of {length} characters");
    }
}

#[test]
fn a_number_is_masked_only_as_a_password_or_a_short_code() {
    let (masked, rules) = json_and_rules(r#"{"otp":482913,"password":48291377,"token":5000123,"pwd":0}"#);
    assert_eq!(masked, r#"{"otp":"[REDACTED]","password":"[REDACTED]","token":5000123,"pwd":0}"#);
    assert_eq!(rules, [Rule::PossibleSecret; 2]);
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
fn the_structure_of_an_envelope_can_name_a_value() {
    let sure = [
        r#"{"headers":[{"name":"X-Api-Key","value":"«§»"},{"name":"Accept","value":"§"}]}"#,
        r#"{"argv":["--app-secret","«§»","om_§"]}"#,
        r#"{"argv":["/usr/bin/curl","-u","«admin:§»","https://a.test"]}"#,
        r#"{"api_keys":["«§»"],"pass":"second"}"#,
        r#"{"headers":[["accept","*/*"],["x-api-key","«§»"]]}"#,
        r#"{"rawHeaders":["X-Request-Id","§","Authorization","«Token §»","Etag","§"]}"#,
        r#"{"apiKey":{"id":"§","value":"«§»"}}"#,
        r#"{"signing_key_b64":"«§»"}"#,
        r#"{"value":"«abc12»","msg":"too short","param":"password"}"#,
        r#"{"loc":["body","password"],"msg":"too short","input":"«abc12»"}"#,
        r#"{"headers":{"Cookie":"«sid=§»"}}"#,
        r#"{"密码":"«¶»"}"#,
    ];
    let doubtful = [
        r#"{"headers":{"set-cookie":["«access_token=§; Path=/»"]}}"#,
        r#"{"rawHeaders":["Set-Cookie","«auth_token=§»","Vary","Cookie","Etag","W/1"]}"#,
        r#"{"cookies":{"sid":"«§»"}}"#,
        r#"{"payment_intent":{"id":"pi_§","client_secret":"«pi_§_secret_§»"}}"#,
        r#"{"secrets":{"data":{"db":"«§»"}}}"#,
        r#"{"sessionId":"«§»"}"#,
        r#"{"password":"«Mot de passe trop court»"}"#,
        r#"{"card":{"exp_month":12,"brand":"one that has a long name","country":"US","number":"«4242424242424242»"}}"#,
    ];
    let cases = sure.map(|case| (case, Rule::SecretLeak)).into_iter();
    for (case, rule) in cases.chain(doubtful.map(|case| (case, Rule::PossibleSecret))) {
        let (text, expected) = input_and_expected(case);
        assert_eq!(json_and_rules(&text), (expected.clone(), vec![rule]));
        assert_eq!(json_and_rules(&expected), (expected.clone(), vec![]));
    }
    assert_eq!(json_and_rules(r#"{"pan":4242424242424242}"#).0, r#"{"pan":"[REDACTED]"}"#);
}

#[test]
fn names_of_fields_complaints_and_ids_are_no_secrets() {
    for case in [
        r#"{"missing":["password","email"],"errors":{"password":["is too short"]},"token":"","secret":null}"#,
        r#"{"errors":{"password":"must have at least 12 characters","api_key":"required"}}"#,
        r#"{"token":{"type":"Identifier","value":"total"},"near":{"token":")"}}"#,
        r#"{"authorization":{"id":"iauth_§"},"session":{"user":"§"}}"#,
        r#"{"message":"card declined","log_id":"4242424242424242","card":{"id":"4242424242424242"}}"#,
    ] {
        let text = with_dummies(case);
        assert_eq!(json_and_rules(&text), (text.clone(), vec![]));
    }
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
        "token=/a/",
        "token='",
        "<token ",
        "cookie=a=",
        "mysql ",
        "4242 ",
        "sk-a-",
        "SG.",
        "t-a.",
        "password={",
    ] {
        let text = keyword.repeat(50_000 / keyword.len()) + " password=last1";
        assert!(Redactor::default().mask(&text).ends_with(MASK), "{keyword}");
    }
}

fn text() -> impl Strategy<Value = String> {
    let cases = CREDENTIALS
        .iter()
        .chain(DOUBTFUL)
        .chain(PERSONAL)
        .map(|case| input_and_expected(case).0)
        .chain(ORDINARY.iter().map(|case| with_dummies(case)));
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
        for value in [serde_json::json!({ &key: a }), serde_json::json!({ &key: [a, b] }), serde_json::json!({ "x": [[key, a]] }), serde_json::json!({ "x": [key, a] }), serde_json::json!({ "name": key, "value": a }), serde_json::json!({ &key: { &b: a } }), serde_json::json!({ "to": ["kim@example.org"], &key: a, "kim@example.org": b })] {
            let redactor = Redactor::default();
            let document = Document::parse(&value.to_string()).unwrap();
            let (masks, _) = redactor.walk(document.root(), &[]);
            let (fast_masks, _) = redactor.mask_json(document.root(), &mut []);
            prop_assert_eq!(fast_masks.apply(document.root()), masks.apply(document.root()));
            prop_assert!(Document::parse(&masks.apply(document.root())).is_some());
        }
    }
}
