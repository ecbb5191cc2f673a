use super::*;

#[test]
fn utf16_is_read_with_or_without_its_mark() {
    for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
        for start in ["\u{feff}", "", "ok\r\n", "\u{feff}ありがとうございますありがとう\n"] {
            assert_eq!(scan(utf16(&format!("{start}{}", indented("A")), bytes)), [object("A")], "{start}");
        }
    }
    assert_eq!(scan(utf16(&format!("开始\n{}", indented("A")), u16::to_le_bytes)), [object("A")]);
}

#[test]
fn joined_files_may_differ_in_encoding() {
    let marked = |id| format!("\u{feff}{}", indented(id));
    let log = [
        marked("A").into_bytes(),
        marked("B").replace('\n', "\r\n").into_bytes(),
        utf16(&marked("C"), u16::to_le_bytes),
        utf16(&marked("D"), u16::to_be_bytes),
        indented("E").into_bytes(),
        utf16(&indented("F"), u16::to_le_bytes),
        marked("G").into_bytes(),
    ];
    assert_eq!(scan(log.concat()), ["A", "B", "C", "D", "E", "F", "G"].map(object));
}

#[test]
fn junk_that_looks_like_utf16_hides_nothing() {
    for junk in [&b"\xFF\xFE\x01\n"[..], b"a\0b\0c\0\n", b"\xFE\xFF\x80\x81\n"] {
        assert_eq!(scan([junk, indented("A").as_bytes()].concat()), [object("A")]);
    }
}

#[test]
fn a_legacy_character_may_be_cut_or_end_in_a_backslash() {
    for (label, message) in
        [("gbk", "请重新登录"), ("shift_jis", "表示ソフト"), ("cp950", "許功蓋"), ("latin1", "déjà")]
    {
        let encoding: Encoding = label.parse().unwrap();
        let text = json!({"error": message}).to_string();
        let bytes =
            encoding_rs::Encoding::for_label(encoding.to_string().as_bytes()).unwrap().encode(&text).0;
        let fragments: Vec<u8> = bytes.iter().flat_map(|&byte| cri("stderr", "P", [byte])).collect();
        for log in [&bytes, &fragments[..], format!("\u{feff}{text}").as_bytes()] {
            let results = scan_with(Options { encoding: Some(encoding), ..Options::default() }, false, log);
            assert_eq!(without_locations(results), [OwnedFound::Object(text.clone())]);
        }
    }
}

#[test]
fn an_unusable_encoding_is_refused_with_examples() {
    for label in ["klingon", "iso-2022-jp", "hz-gb-2312"] {
        assert!(label.parse::<Encoding>().unwrap_err().contains("gbk"));
    }
    assert_eq!(json!("GB2312".parse::<Encoding>().unwrap()), "gbk");
}

#[test]
fn bytes_that_are_not_utf8_are_replaced_and_counted_only_when_reported() {
    let results = scan(b"noise \xC0\n{\"error\":\"caf\xE9\"}\n");
    assert_eq!(
        results,
        [OwnedFound::Fault(FaultKind::Encoding), OwnedFound::Object("{\"error\":\"caf\u{fffd}\"}".into())]
    );
}

#[test]
fn terminal_codes_and_nuls_are_dropped() {
    for code in [
        "\x1b[1;34m",
        "\x1b[2K",
        "\x1b(B",
        "\x1b]0;title\x07",
        "\x1b]8;;http://a.test/\x1b\\",
        "\0",
        "\0\0\0",
    ] {
        let log = format!("done\n{code}{}", indented("A").replace('"', &format!("\"{code}")));
        assert_eq!(scan(log), [object("A")], "{code:?}");
    }
    for before in ["\x1b[", "\x1b]0;title", "\x1b", &"\0".repeat(5000)] {
        assert_eq!(scan(format!("{before}{}", compact("A"))), [object("A")]);
    }
}

#[test]
fn carriage_returns_end_lines() {
    let stamped = prefixed(&indented("A"), |_| "2026-03-01T12:00:00Z ".into());
    for ending in ["\r", "\r\n", "\r\r\n"] {
        assert_eq!(
            scan(format!("10%\n{}{stamped}", indented("A")).replace('\n', ending)),
            [object("A"), object("A")]
        );
    }
}
