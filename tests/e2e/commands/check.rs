use serde_json::json;

use crate::support::{Sandbox, envelope, indented, line, project_file};

#[test]
fn the_exit_code_follows_fail_on() {
    let sandbox = Sandbox::new();
    let warning = envelope("ad_hoc_x", "A").to_string();
    let error =
        json!({"ok": false, "error": {"type": "billing", "subtype": "x", "message": "m"}}).to_string();
    let damaged = &indented("A")[..120];
    for (input, codes) in
        [(&*line("A"), [0, 0, 0]), (damaged, [0, 0, 0]), (&warning, [1, 0, 0]), (&error, [1, 1, 0])]
    {
        for (level, code) in ["warning", "error", "never"].into_iter().zip(codes) {
            sandbox.errd_with_input(&["check", "--fail-on", level], input).exits(code);
        }
    }
    assert!(!sandbox.data_dir().exists());
}

#[test]
fn findings_come_with_their_lines_and_a_summary() {
    (Sandbox::new().errd(&["check", &project_file("examples/lark-cli.log")]).exits(1))
        .prints("lark-cli.log:19: warning ad_hoc_subtype")
        .prints("9 envelopes: 5 valid, 3 drift, 1 invalid");
}

#[test]
fn repeats_are_counted_and_not_all_printed() {
    let input = format!("{}\n", envelope("ad_hoc_x", "A")).repeat(100);
    let outcome = Sandbox::new().errd_with_input(&["check"], input).prints("and 95 more").prints("100 drift");
    assert_eq!(outcome.stdout.matches("stdin:").count(), 5);
}

#[test]
fn an_annotation_is_one_line_whatever_the_input_holds() {
    let sandbox = Sandbox::new();
    sandbox.write("a,b.log", format!("\n{}", envelope("100%\n::error::forged", "A")));
    let outcome = sandbox.errd(&["check", "--format", "github", "a,b.log"]).exits(1);
    assert!(outcome.stdout.starts_with("::warning file=a%2Cb.log,line=2,title=errd undeclared_subtype::"));
    assert_eq!(outcome.prints("100%25").stdout.lines().count(), 1);
}

#[test]
fn input_that_is_missing_or_holds_nothing_is_explained() {
    let sandbox = Sandbox::new();
    sandbox.errd(&["check", "nothing.log"]).exits(2).warns("no file matches nothing.log");
    sandbox.errd(&["check", "--contract", "larkcli"]).exits(2).warns("lark-cli");
    sandbox.errd_with_input(&["check"], "all is well\n").exits(0).prints("No error envelopes");
}

#[test]
fn globs_and_directories_are_expanded() {
    let sandbox = Sandbox::new();
    sandbox.write("logs/a.log", line("A"));
    sandbox.write("logs/b.log", line("B"));
    for argument in ["logs", "logs/*.log"] {
        sandbox.errd(&["check", argument]).exits(0).prints("2 envelopes");
    }
}

#[test]
fn drift_fails_the_check_even_if_nobody_reads_that_far() {
    let sandbox = Sandbox::new();
    sandbox.write("app.log", format!("{}{}\n", line("A").repeat(2000), envelope("ad_hoc_late", "B")));
    for format in ["text", "json"] {
        let mut command = sandbox.command(&["check", "--format", format, "app.log"]);
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(command.stdout(writer).output().unwrap().status.code(), Some(1), "{format}");
    }
}

#[test]
fn the_summary_counts_the_errors_of_each_contract() {
    let outcome = Sandbox::new().errd(&["check", &project_file("examples/shop.log")]).exits(0);
    let summary = "\
COUNT  CONTRACT  ERROR
2      stripe    api/resource_missing
1      stripe    api/card_declined
1      aws       authorization/AccessDenied
1      openai    api/rate_limit_exceeded tokens

5 envelopes: 5 valid
";
    assert_eq!(outcome.stdout, summary);
}

#[test]
fn errors_with_too_many_names_are_summed_up() {
    let errors = (0..1500).chain([7, 7]).map(|number| format!("{}\n", envelope(&format!("s{number}"), "A")));
    (Sandbox::new().errd_with_input(&["check"], errors.collect::<String>()))
        .prints("ERROR\n3      lark-cli  api/s7")
        .prints("1490   lark-cli  (all the others)\n");
}

#[test]
fn coverage_is_shown_for_a_contract_that_the_user_named_or_wrote() {
    let sandbox = Sandbox::new();
    sandbox.write("contracts/more.toml", "extends = 'stripe'\n[subtypes]\nour_own = '*'\n");
    let log = project_file("examples/shop.log");
    for flags in [["--contract", "stripe"], ["--contracts-dir", "contracts"]] {
        let outcome =
            sandbox.errd(&["check", &log, flags[0], flags[1]]).prints("stripe: the input exercised");
        assert_eq!(outcome.stdout.matches("exercised").count(), 1, "{outcome:?}");
    }
}

#[test]
fn an_error_that_fits_no_contract_is_not_called_valid() {
    let unknown = "{\"error\":{\"why\":\"too_late\"}}\n";
    let sandbox = Sandbox::new();
    let alone = sandbox.errd_with_input(&["check"], unknown).exits(0);
    assert!(alone.stdout.ends_with("\n1 envelope: 1 unchecked (no contract fits)\n"), "{alone:?}");
    let mixed = sandbox.errd_with_input(&["check", "--format", "json"], line("A") + unknown);
    let records = mixed.warns("2 envelopes: 1 valid, 1 unchecked (no contract fits)").json_lines();
    assert_eq!(records[1]["verdict"], "valid");
}

#[test]
fn an_error_that_was_skipped_with_a_fault_brings_no_advice_to_capture_stderr() {
    let sandbox = Sandbox::new();
    sandbox.errd_with_input(&["check"], "all is well\n").prints("2>&1");
    let oversize = format!("\"{}\"", "x".repeat(3_000_000));
    let too_deep = "[".repeat(1000) + &"]".repeat(1000);
    for (fault, value) in [("oversize", oversize), ("too_deep", too_deep)] {
        let input = format!("{{\"ok\":false,\"error\":{{\"message\":{value}}}}}\n");
        let outcome = sandbox.errd_with_input(&["check"], input).prints(&format!("input fault {fault}"));
        assert!(!outcome.stdout.contains("2>&1"), "{outcome:?}");
    }
}
