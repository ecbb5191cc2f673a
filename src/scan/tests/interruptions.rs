//! What other tools put between and before the lines of an envelope: PowerShell, GitLab and labels in braces.

use super::*;

/// `text` after PowerShell has put `block` behind its first line.
pub fn with_error_block(text: &str, block: &str) -> String {
    format!("sync.exe : {}", text.replacen('\n', &format!("\n{block}\n \n"), 1))
}

pub const ERROR_BLOCKS: [&str; 4] = [
    "At line:1 char:1\n+ sync.exe 2> err.log\n+ ~~~~~~~~\n    + CategoryInfo          : NotSpecified: ({:String) [], \
     RemoteException\n    + FullyQualifiedErrorId : NativeCommandError",
    "所在位置 行:1 字符: 1\n+ sync.exe --data '{\"id\":1}' --to a,\n+ ~~~~~~~~\n    + CategoryInfo          : \
     NotSpecified: ({:String) [], RemoteException\n    + FullyQualifiedErrorId : NativeCommandError",
    "In C:\\Skripte\\a.ps1:3 Zeichen:5\n+     sync.exe | % { $_ }\n+     ~~~~~~~~\n    + CategoryInfo          : \
     NotSpecified: ({:String) [],\n    RemoteException\n    + FullyQualifiedErrorId : NativeComm\n   andError",
    "    + CategoryInfo          : NotSpecified: ({:String) [], RemoteException\n    + FullyQualifiedErrorId : \
     NativeCommandError\n    + PSComputerName        : build-1",
];

pub fn gitlab(stream: &str, mark: char, text: &str) -> String {
    format!("2026-03-01T09:00:00.250000Z {stream}{mark}{text}\n")
}

#[test]
fn powershells_error_block_is_skipped_in_any_language() {
    for block in ERROR_BLOCKS {
        let log = with_error_block(&indented("A"), block);
        assert_eq!(scan(&log), [object("A")], "{log}");
        assert_eq!(scan(prefixed(&log, |_| "2026-03-01T09:00:00Z ".into())), [object("A")], "{log}");
    }
}

#[test]
fn a_member_that_a_diff_adds_is_not_skipped() {
    let log = indented("A").replacen("  \"ok\"", "+  \"ok\"", 1);
    assert!(
        !scan(log)
            .iter()
            .any(|found| matches!(found, OwnedFound::Object(json) if json.starts_with("{\"error")))
    );
}

#[test]
fn a_gitlab_line_may_be_continued_at_any_byte() {
    let forms =
        [(indented("A"), compact("A")), ("{'error': None}\n".to_owned(), r#"{"error":null}"#.to_owned())];
    for (text, json) in forms {
        for (cut, _) in text.char_indices().filter(|&(at, _)| at > 0 && !text[..at].ends_with('\n')) {
            let (before, after) = text.split_at(cut);
            let mut log: String = before.lines().map(|line| gitlab("01E", ' ', line)).collect();
            log += &gitlab("01O", ' ', "other output");
            for (number, line) in after.lines().enumerate() {
                log += &gitlab("01E", if number == 0 { '+' } else { ' ' }, line);
            }
            let time = "2026-03-01T09:00:00.25Z".parse().ok();
            let location = Location { line: 1, stream: Some(Stream::Stderr), time, writer: None };
            let expected = [(OwnedFound::Object(json.clone()), location)];
            assert_eq!(scan_with(Options::default(), false, &log), expected, "{log}");
        }
    }
}

#[test]
fn a_gitlab_envelope_is_reported_with_no_later_line() {
    let log: String = indented("A").lines().map(|line| gitlab("01E", ' ', line)).collect();
    assert_eq!(without_locations(feed(&mut scanner(), log)), [object("A")]);
}

#[test]
fn a_prefix_may_have_braces() {
    for [first, second] in [
        ["2026-03-01T09:00:00Z {}        ", "2026-03-01T09:00:00Z {pod=\"b\"} "],
        ["2026-03-01T09:00:00Z {app=\"x\", pod=\"a-1\"} ", "2026-03-01T09:00:00Z {app=\"x\", pod=\"a-2\"} "],
        ["10:00:00 [{main}] {trace=a} ", "10:00:00 [{pool}] {trace=b} "],
    ] {
        let first = prefixed(&indented("A"), |_| first.into());
        let second = prefixed(&indented("B"), |_| second.into());
        assert_eq!(scan(&first), [object("A")], "{first}");
        assert_eq!(scan(interleaved(&first, &second)), [object("A"), object("B")], "{first}");
    }
}

#[test]
fn the_time_and_the_labels_of_logcli_are_a_known_prefix() {
    let results = scan_with(Options::default(), true, "2026-03-01T09:00:00Z {app=\"x\"} Error: no\n");
    let location =
        Location { line: 1, stream: None, time: "2026-03-01T09:00:00Z".parse().ok(), writer: None };
    assert_eq!(results, [(OwnedFound::Line("Error: no".to_owned()), location)]);
}
