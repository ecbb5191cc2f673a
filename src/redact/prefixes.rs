//! Finds keys by the way they start.
//!
//! The prefixes were checked against the rules of gitleaks (July 2026) and TruffleHog (August 2026). A prefix
//! that only starts public ids is left out. To add one, add a row to [`KEY_PREFIXES`].

use std::ops::Range;
use std::sync::LazyLock;

use super::limits::{CONTEXT_BYTES, NAME_BYTES};
use super::text::{head, is_word_byte, leading_len, leading_token, text_before, trailing};
use super::values::{ValueShape, alphanumeric_parts, is_placeholder, is_random};
use super::{Confidence, SecretSpan};
use KeyTail::*;

/// What must follow a prefix.
#[derive(Clone, Copy)]
pub enum KeyTail {
    /// Eight characters that are not a few short words. This is for the best-known prefixes, so that a key that
    /// was cut short counts too.
    Any,
    /// At least this many random letters, digits, `-` and `_`.
    Random(usize),
    /// The same, but the first so many are only letters and digits. This is for a prefix that ordinary names have
    /// too, as in `npm_config_registry`.
    Unbroken(usize),
    /// The same as `Random`, with `.`, `+`, `/` and `=` too.
    Base64(usize),
    /// Exactly this many hexadecimal digits.
    Hex(usize),
    /// A format that has a function of its own, which gets the text and the start of the prefix.
    Special(fn(&str, usize) -> Option<SecretSpan>),
}

/// The prefixes of each issuer, and what follows them. No key is shorter than [`super::words::MIN_LEN`].
#[rustfmt::skip]
pub const KEY_PREFIXES: &[(&[&str], KeyTail)] = &[
    // Language models.
    (&["sk-"], Any), // OpenAI, Anthropic, OpenRouter, DeepSeek
    (&["hf_"], Unbroken(30)), // Hugging Face
    (&["gsk_", "xai-", "pplx-"], Unbroken(40)), // Groq, xAI, Perplexity
    (&["r8_", "nvapi-", "pcsk_", "lsv2_pt_", "lsv2_sk_"], Random(32)), // Replicate, NVIDIA, Pinecone, LangSmith
    // Clouds.
    (&["AKIA"], Any), // AWS
    (&["ASIA", "ABIA", "ACCA"], Unbroken(16)), // AWS
    (&["ABSK", "bedrock-api-key-"], Base64(28)), // Amazon Bedrock
    (&["AIza", "ya29."], Any), // Google
    (&["GOCSPX-"], Random(16)), // Google
    (&["LTAI"], Unbroken(17)), // Alibaba Cloud
    (&["dop_v1_", "doo_v1_", "dor_v1_"], Random(32)), // DigitalOcean
    (&["cfut_", "cfat_", "cfk_"], Unbroken(40)), // Cloudflare
    (&["HRKU-", "fo1_", "sbp_", "tskey-"], Random(32)), // Heroku, Fly.io, Supabase, Tailscale
    (&["fm1a_", "fm1r_", "fm2_"], Base64(40)), // Fly.io
    (&["sha256~"], Random(40)), // OpenShift
    (&["dapi"], Hex(32)), // Databricks
    (&["pscale_pw_", "pscale_tkn_", "pscale_oauth_"], Base64(32)), // PlanetScale
    // Source code, builds and packages.
    (&["ghp_", "gho_", "ghu_", "ghs_", "ghr_", "github_pat_"], Any), // GitHub
    (&["glpat-"], Any), // GitLab
    (&["gldt-", "glrt-", "glcbt-", "glptt-", "glft-", "glffct-", "glimt-", "gloas-", "glsoat-", "glagent-", "GR1348941"], Random(20)), // GitLab
    (&["ATATT", "ATCTT", "BBDC-"], Base64(32)), // Atlassian
    (&["dckr_pat_", "dckr_oat_"], Random(16)), // Docker
    (&["npm_"], Unbroken(30)), // npm
    (&["pypi-AgE", "rubygems_", "CLOJARS_"], Random(32)), // PyPI, RubyGems, Clojars
    (&["AKCp", "cmVmdGtu"], Unbroken(50)), // Artifactory
    (&["CCIPAT_", "bkua_", "sgp_", "pnu_", "PMAK-"], Random(32)), // CircleCI, Buildkite, Sourcegraph, Prefect, Postman
    (&["pul-"], Hex(40)), // Pulumi
    // Stores of secrets.
    (&["hvs."], Any), // Vault
    (&["hvb.", "dp.pt.", "dp.st.", "dp.sa.", "dp.ct.", "ops_eyJ"], Base64(32)), // Vault, Doppler, 1Password
    (&["AGE-SECRET-KEY-1"], Random(32)), // age
    // Monitoring.
    (&["glsa_", "sntryu_", "phx_"], Random(32)), // Grafana, Sentry, PostHog
    (&["glc_", "eyJrIjoi", "sntrys_", "dt0c01."], Base64(32)), // Grafana, Sentry, Dynatrace
    (&["NRAK-", "NRII-", "NRIQ-"], Random(25)), // New Relic
    // Payments and shops.
    (&["sk_live_", "sk_test_", "sk_prod_", "rk_live_", "rk_test_", "rk_prod_", "whsec_"], Any), // Stripe
    (&["sq0atp-", "sq0csp-"], Random(22)), // Square
    (&["shpat_", "shpca_", "shppa_", "shpss_"], Random(20)), // Shopify
    (&["FLWSECK-", "FLWSECK_TEST-", "shippo_live_", "shippo_test_", "duffel_live_", "duffel_test_"], Random(32)), // Flutterwave, Shippo, Duffel
    (&["EZAK", "EZTK"], Unbroken(54)), // EasyPost
    // Messages and documents.
    (&["xoxb-", "xoxp-", "xoxa-", "xoxs-", "xoxr-", "xoxe-", "xapp-"], Any), // Slack
    (&["t-", "u-"], Special(lark_token)),
    (&["AA"], Special(telegram_token)),
    (&["SG."], Base64(32)), // SendGrid
    (&["xkeysib-", "pat-na1-", "pat-eu1-"], Random(32)), // Brevo, HubSpot
    (&["SK"], Hex(32)), // Twilio
    (&["EAAM", "EAAC"], Unbroken(100)), // Facebook
    (&["ntn_", "secret_"], Unbroken(40)), // Notion
    (&["lin_api_", "figp_", "tfp_", "CFPAT-", "rdme_"], Random(32)), // Linear, Figma, Typeform, Contentful, ReadMe
    (&["eyJ"], Special(jwt)),
];

/// The bits of a hash of three bytes.
const HASH_BITS: u32 = 14;

/// One bit for each hash of the first three bytes of a key. Almost no ordinary word has such a hash, so few
/// reach the table.
static KEY_STARTS: [u64; 1 << (HASH_BITS - 6)] = {
    let mut set = [0; 1 << (HASH_BITS - 6)];
    let mut row = 0;
    while row < KEY_PREFIXES.len() {
        let mut prefixes = KEY_PREFIXES[row].0;
        while let [prefix, others @ ..] = prefixes {
            let prefix = prefix.as_bytes();
            // After a prefix of two bytes, any may come.
            let (mut third, last) = if prefix.len() > 2 { (prefix[2], prefix[2]) } else { (b'-', b'z') };
            while third <= last {
                let hash = hash_of([prefix[0], prefix[1], third]);
                set[hash / 64] |= 1 << (hash % 64);
                third += 1;
            }
            prefixes = others;
        }
        row += 1;
    }
    set
};

const fn hash_of([first, second, third]: [u8; 3]) -> usize {
    (u32::from_le_bytes([first, second, third, 0]).wrapping_mul(0x9e37_79b1) >> (u32::BITS - HASH_BITS))
        as usize
}

/// A quick test that is never wrong when it says no.
#[inline(always)]
pub fn may_start_key(bytes: &[u8]) -> bool {
    bytes
        .first_chunk()
        .map(|&start| hash_of(start))
        .is_some_and(|hash| (KEY_STARTS[hash / 64] >> (hash % 64)) & 1 == 1)
}

/// Each prefix of [`KEY_PREFIXES`] by itself, in order.
static SORTED_PREFIXES: LazyLock<Vec<(&[u8], KeyTail)>> = LazyLock::new(|| {
    let mut sorted = Vec::new();
    for &(prefixes, tail) in KEY_PREFIXES {
        sorted.extend(prefixes.iter().map(|prefix| (prefix.as_bytes(), tail)));
    }
    sorted.sort_by_key(|&(prefix, _)| prefix);
    sorted
});

/// The key that starts at `at`, which must be the start of a word.
pub fn key_at(text: &str, at: usize) -> Option<SecretSpan> {
    let word = &text.as_bytes()[at..];
    let start_of = |bytes: &[u8]| bytes.first_chunk().map(|&pair| u16::from_be_bytes(pair));
    let first = SORTED_PREFIXES.partition_point(|(prefix, _)| start_of(prefix) < start_of(word));
    SORTED_PREFIXES[first..]
        .iter()
        .take_while(|(prefix, _)| start_of(prefix) == start_of(word))
        .filter(|(prefix, _)| word.starts_with(prefix))
        .find_map(|&(prefix, tail)| key_with_tail(text, at..at + prefix.len(), tail))
}

fn key_with_tail(text: &str, prefix: Range<usize>, tail: KeyTail) -> Option<SecretSpan> {
    let rest = &text[prefix.end..];
    let read: fn(&str) -> &str = match tail {
        Base64(_) => leading_token,
        _ => |rest| &rest[..leading_len(rest, is_word_byte)],
    };
    let value = read(head(rest, CONTEXT_BYTES));
    let unbroken = &value[..leading_len(value, |byte| byte.is_ascii_alphanumeric())];
    let sure_if = |is_key: bool| is_key.then_some(Confidence::Sure);
    let confidence = match tail {
        Special(find) => return find(text, prefix.start),
        Any => assess_short_tail(value, &rest[value.len()..]),
        Random(min_len) | Base64(min_len) => sure_if(is_random(value, min_len)),
        Unbroken(min_len) => sure_if(is_random(unbroken, min_len)),
        Hex(length) => sure_if(unbroken.len() == length && unbroken.bytes().all(|it| it.is_ascii_hexdigit())),
    }?;
    let range = prefix.start..prefix.end + read(rest).len();
    Some(SecretSpan::credential(range, "a key with a known prefix", confidence))
}

/// ```text
/// sk-a1b2c3d4e5             sure
/// sk-proj-a1b2c3d4****      doubtful: the producer has masked the rest
/// sk-api-7d9f8c6b5-x2k4p    doubtful: it may be a pod
/// sk-learn-tutorial         doubtful
/// sk-prod-db-01             a host's name
/// ```
fn assess_short_tail(value: &str, after: &str) -> Option<Confidence> {
    if value.len() < 8 || is_placeholder(value) {
        return None;
    }
    let longest_part = alphanumeric_parts(value).map(str::len).max()?;
    let has_word =
        alphanumeric_parts(value).any(|part| part.len() > 1 && ValueShape::of(part) == ValueShape::Words);
    match ValueShape::of(value) {
        ValueShape::Words | ValueShape::Description => (longest_part >= 8).then_some(Confidence::Doubtful),
        ValueShape::Mixed if longest_part < 7 => None,
        _ if after.starts_with("***") || (has_word && longest_part <= 10) => Some(Confidence::Doubtful),
        _ => Some(Confidence::Sure),
    }
}

/// A JWT, such as `eyJhbGciOiJIUzI1NiJ9.eyJzdWIi.c2ln`. One that is cut short counts once its second part has begun.
fn jwt(text: &str, at: usize) -> Option<SecretSpan> {
    let rest = &text[at..];
    if text_before(text, at).ends_with(['-', '.']) {
        return None;
    }
    let token = rest[..leading_len(rest, |byte| is_word_byte(byte) || byte == b'.')].trim_end_matches('.');
    // Without a dot it is any JSON in base64, such as a page's cursor.
    let (header, rest) = token.split_once('.')?;
    let is_jwt = header.len() >= 8 && rest.len() >= 4;
    is_jwt.then(|| SecretSpan::credential(at..at + token.len(), "a JWT", Confidence::Sure))
}

/// A Lark access token, such as `t-g1044ghJRUIJJ5ZPPZMOHKWZ`, but not `t-shirt-size-large`.
fn lark_token(text: &str, at: usize) -> Option<SecretSpan> {
    if text_before(text, at).ends_with(['-', '.', '/']) {
        return None;
    }
    let rest = &text[at + "t-".len()..];
    let start = &rest[..leading_len(rest, |byte| byte.is_ascii_alphanumeric() || b"._".contains(&byte))];
    // Ids of up to 32 hexadecimal digits have such prefixes too.
    let min_len = if start.bytes().all(|byte| byte.is_ascii_hexdigit()) { 40 } else { 18 };
    is_random(start, min_len).then(|| {
        let end = at + "t-".len() + leading_token(rest).len();
        SecretSpan::credential(at..end, "an access token", Confidence::Sure)
    })
}

/// The part of a Telegram bot's token that follows the bot's number, as in `/bot123456789:AA.../sendMessage`.
fn telegram_token(text: &str, at: usize) -> Option<SecretSpan> {
    let number = trailing(text[..at].strip_suffix(':')?, NAME_BYTES, |byte| byte.is_ascii_digit());
    let end = at + leading_len(&text[at..], is_word_byte);
    let is_token = number.len() >= 5 && is_random(&text[at..end], 20);
    is_token.then(|| SecretSpan::credential(at..end, "an access token", Confidence::Sure))
}

/// A Microsoft Entra client secret. It has no prefix, but a digit and `Q~` after its first three characters.
/// `tilde` is the position of the `~`.
pub fn entra_secret(text: &str, tilde: usize) -> Option<SecretSpan> {
    let is_in_secret = |byte: u8| is_word_byte(byte) || b".~".contains(&byte);
    let start = trailing(&text[..tilde], 6, is_in_secret);
    if !matches!(start.as_bytes(), [_, _, _, b'0'..=b'9', b'Q']) {
        return None;
    }
    let rest_len = leading_len(&text[tilde..], is_in_secret);
    let range = tilde - start.len()..tilde + rest_len;
    (rest_len > 30).then(|| SecretSpan::credential(range, "a key with a known prefix", Confidence::Sure))
}

/// Whether a value is a Stripe client secret, such as `pi_3Mtw..._secret_YrKJ...`. Stripe makes them to be sent to
/// browsers, and includes one in the error for every declined payment.
pub fn is_client_secret(value: &str) -> bool {
    let Some((object, secret)) = head(value, CONTEXT_BYTES).split_once("_secret_") else { return false };
    let Some((kind, id)) = object.split_once('_') else { return false };
    let is_stripe_object = matches!(kind, "pi" | "seti" | "src" | "cs" | "fcsess" | "vs");
    is_stripe_object && id.bytes().all(is_word_byte) && !secret.is_empty() && secret.bytes().all(is_word_byte)
}

/// The Stripe client secret around the word `secret`, wherever it stands.
pub fn client_secret_around(text: &str, word: Range<usize>) -> Option<SecretSpan> {
    if !text[..word.start].ends_with('_') || !text[word.end..].starts_with('_') {
        return None;
    }
    let start = word.start - trailing(&text[..word.start], 2 * NAME_BYTES, is_word_byte).len();
    let end = word.end + leading_len(head(&text[word.end..], CONTEXT_BYTES), is_word_byte);
    is_client_secret(&text[start..end])
        .then(|| SecretSpan::credential(start..end, "a client secret", Confidence::Routine))
}
