use super::*;

fn time_behind(prefix: &str) -> Option<String> {
    let results = scan_with(Options::default(), false, format!("{prefix}{}\n", compact("A")));
    let [(_, location)] = &results[..] else { panic!("{prefix}: {results:?}") };
    location.time.map(|time| time.to_string())
}

#[test]
fn a_zoned_time_at_the_start_of_a_line_is_the_events_time() {
    for prefix in [
        "2026-03-01 17:00:00.25+08:00 ERROR ",
        "2026-03-01 17:00:00,250+0800 ",
        "2026-03-01T09:00:00,25Z ",
        "2026-03-01 04:00:00.250 -05:00 [ERR] ",
        "2026-03-01 17:00:00.25 +0800 CST ",
        "2026-03-01 17:00:00.25+08 ",
        "2026-03-01 09:00:00.250 UTC [731] ",
        "2026-03-01 17:00:00.25 GMT+08:00 ",
        "[2026-03-01 09:00:00,25Z] ",
        "ERROR [2026-03-01 09:00:00,25Z] ",
        "sync-1  | 2026-03-01 09:00:00.25Z ",
        "2026-03-01T09:00:00.25Z\tapp\t",
    ] {
        assert_eq!(time_behind(prefix).as_deref(), Some("2026-03-01T09:00:00.25Z"), "{prefix}");
    }
}

#[test]
fn a_time_with_no_zone_or_in_the_message_is_not_the_events_time() {
    for prefix in [
        "2026-03-01 09:00:00,250 ERROR ",
        "2026-03-01 09:00:00 - sync - ",
        "2026-03-01 09:00:00 Zone ",
        "the token expired at 2026-03-01 09:00:00Z: ",
    ] {
        assert_eq!(time_behind(prefix), None, "{prefix}");
    }
}
