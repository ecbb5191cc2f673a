use super::{check, verdicts};
use crate::support::{Sandbox, envelope, indented};

fn with_hint(hint: &str) -> String {
    let mut envelope = envelope("not_found", "A");
    envelope["error"]["hint"] = hint.into();
    format!("{envelope:#}\n")
}

#[test]
fn byte_order_marks_crlf_and_colours_are_removed() {
    let windows = format!("\u{feff}{}", indented("A").replace('\n', "\r\n"));
    let coloured = format!("10%\r100%\x1b[K{}", indented("A").replace("\"ok\"", "\x1b[1;34m\"ok\"\x1b[0m"));
    for log in [windows, coloured] {
        let records = check(&[], log);
        assert_eq!(verdicts(&records), ["A valid"]);
        assert_eq!(records[0]["envelope"], envelope("not_found", "A"));
    }
}

#[test]
fn utf16_needs_no_setting() {
    for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
        let log: Vec<u8> =
            format!("\u{feff}{}", with_hint("请稍后再试")).encode_utf16().flat_map(bytes).collect();
        assert_eq!(check(&[], log)[0]["hint"], "请稍后再试");
    }
}

#[test]
fn a_legacy_code_page_is_read_when_named_and_warned_of_when_not() {
    let log = encoding_rs::GBK.encode(&with_hint("请稍后再试")).0.into_owned();
    assert_eq!(check(&["--encoding", "gbk"], &log)[0]["hint"], "请稍后再试");

    let unnamed = Sandbox::new().errd_with_input(&["check", "--format", "json"], &log).warns("`encoding`");
    assert_eq!(verdicts(&unnamed.json_lines()), ["A valid"]);
}

#[test]
fn an_unknown_encoding_is_refused_with_examples() {
    Sandbox::new().errd(&["check", "--encoding", "ansi"]).exits(2).warns("windows-1252");
}
