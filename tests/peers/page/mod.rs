//! The page in real Chromium. Each test starts errd and runs one of the Node scripts beside this file.

use std::process::Command;

use crate::clickhouse::server::ClickHouse;
use crate::support::mock::{Mock, reply};
use crate::support::peer::peer;
use crate::support::{Daemon, Outcome, Sandbox, envelope, free_address, incidents, line, project_file};

const TOKEN: &str = "page-test-full-token";
const INGEST_TOKEN: &str = "page-test-ingest-token";

fn script(name: &str, daemon: &Daemon) -> Command {
    let mut node = peer("node");
    node.arg(project_file(&format!("tests/peers/page/{name}.mjs"))).env("ERRD_URL", &daemon.url);
    node
}

#[track_caller]
fn passes(script: &mut Command) {
    Outcome::of(script).exits(0).prints("passed");
}

#[track_caller]
fn passes_on_a_new_errd(name: &str) {
    let sandbox = Sandbox::new();
    passes(&mut script(name, &sandbox.run(&[])));
}

#[test]
fn an_id_finds_its_record_with_each_finding_at_its_field() {
    passes_on_a_new_errd("lookup");
}

#[test]
fn clicks_filter_the_overview_and_every_screen_is_a_link() {
    passes_on_a_new_errd("overview");
}

#[test]
fn an_empty_page_says_what_to_do_and_then_keeps_itself_up_to_date() {
    passes_on_a_new_errd("live");
}

#[test]
fn drift_is_explained_declared_and_muted() {
    passes_on_a_new_errd("drift");
}

#[test]
fn errors_are_excluded_counted_by_any_key_and_downloaded() {
    passes_on_a_new_errd("explore");
}

#[test]
fn three_incidents_take_at_most_three_steps_each() {
    let sandbox = Sandbox::new();
    let errors = incidents::write_logs(&sandbox);
    let daemon = sandbox.run(incidents::RUN_FLAGS);
    sandbox.wait_for_records(errors);
    let mut script = script("on-call", &daemon);
    script.env("CUSTOMER_ID", incidents::CUSTOMER_ID).env("SYNC_LOG", sandbox.path(incidents::SYNC_LOG));
    passes(script.env("DRIFTING_LINE", incidents::drifting_line(0)));
}

#[test]
fn a_tap_is_a_source_that_fails_while_its_upstream_is_down() {
    let sandbox = Sandbox::new();
    let tap = free_address();
    let daemon = sandbox.run(&["--tap", &format!("{tap}=http://{}", free_address())]);
    passes(script("tap", &daemon).env("TAP_URL", format!("http://{tap}")));
}

#[test]
fn markup_stays_text_and_nothing_overflows_a_narrow_screen() {
    let sandbox = Sandbox::new();
    sandbox.write("<img src=x onerror=alert(1)>.log", line("from-a-file"));
    passes(&mut script("markup", &sandbox.run(&["*.log", "missing/*.log"])));
}

#[test]
fn the_token_is_asked_for_behind_a_path_prefix() {
    let sandbox = Sandbox::new();
    let tokens = [("ERRD_TOKEN", TOKEN), ("ERRD_INGEST_TOKEN", INGEST_TOKEN)];
    let daemon = Daemon::start(sandbox.command(&["run"]).envs(tokens));
    passes(script("token", &daemon).envs(tokens));
}

#[test]
fn a_fleet_that_is_down_is_an_error_and_not_an_empty_result() {
    let sandbox = Sandbox::new();
    let clickhouse = Mock::start(|_, _| reply(503, "shard 2 is down"));
    let daemon = Daemon::start(sandbox.command(&["run"]).env("ERRD_CLICKHOUSE_URL", &clickhouse.url));
    passes(&mut script("fleet-down", &daemon));
}

#[test]
fn the_fleet_has_the_records_of_an_errd_that_is_gone() {
    let clickhouse = ClickHouse::single();
    let fleet = [("ERRD_CLICKHOUSE_URL", &clickhouse.url)];
    let gone = Sandbox::new();
    gone.write("app.log", format!("{}\n", envelope("ad_hoc_locked", "elsewhere-1")));
    Outcome::of(gone.command(&["run", "--once", "--instance", "pod-gone", "app.log"]).envs(fleet)).exits(0);

    let sandbox = Sandbox::new();
    passes(&mut script("fleet", &Daemon::start(sandbox.command(&["run"]).envs(fleet))));
}
