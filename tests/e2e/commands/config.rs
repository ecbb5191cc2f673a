use serde_json::Value;

use crate::support::{Outcome, Sandbox, line, project_file};

#[test]
fn a_misspelt_key_stops_errd_before_it_touches_anything() {
    let sandbox = Sandbox::new();
    sandbox.write("errd.toml", "\u{feff}lisen = '127.0.0.1:1'\r\n[retention]\r\nmax_agee = '1d'\r\n");
    (sandbox.errd(&["run", "--config", "errd.toml"]).exits(2))
        .warns("errd.toml:1: unknown key `lisen`; did you mean `listen`?")
        .warns("errd.toml:3: unknown key `max_agee`; did you mean `max_age`?");
    assert!(!sandbox.data_dir().exists());
}

#[test]
fn mistakes_in_values_are_reported_together() {
    let sandbox = Sandbox::new();
    let config = "external_url = 'errd'\n[[source]]\npaths = 'a.log'\ncontract = 'larkcli'\n[retention]\nmax_size = '1KB'\n\
                  [[alert]]\nkind = 'slack'\nurl_env = 'UNSET'";
    sandbox.write("errd.toml", config);
    let outcome = sandbox.errd(&["config", "check", "--config", "errd.toml"]).exits(2);
    outcome.warns("external_url").warns("lark-cli").warns("retention.max_size").warns("UNSET");
}

#[test]
fn a_flag_overrides_a_variable_which_overrides_the_file() {
    let sandbox = Sandbox::new();
    sandbox.write("errd.toml", "service = 'file'\ninstance = 'file'\nexternal_url = 'http://file'");
    let mut command = sandbox.command(&["config", "print", "--format", "json", "--service", "flag"]);
    command.envs([("ERRD_CONFIG", "errd.toml"), ("ERRD_SERVICE", "variable"), ("ERRD_INSTANCE", "variable")]);
    let config = &Outcome::of(&mut command).exits(0).json_lines()[0];
    assert_eq!(
        [&config["service"], &config["instance"], &config["external_url"]],
        ["flag", "variable", "http://file"]
    );
}

#[test]
fn a_printed_config_reads_back_and_holds_no_secret() {
    let sandbox = Sandbox::new();
    let printed = sandbox
        .errd(&["config", "print", "a.log", "--tap", "127.0.0.1:1=http://127.0.0.1:2"])
        .exits(0)
        .stdout;
    sandbox.write("errd.toml", &printed);
    assert_eq!(sandbox.errd(&["config", "print", "--config", "errd.toml"]).exits(0).stdout, printed);

    let secrets = "[[alert]]\nkind = 'feishu'\nurl = 'http://127.0.0.1:1/marker'\nsecret = 'marker'\n\
                   [fleet]\nclickhouse_url = 'http://user:marker@127.0.0.1:1'";
    sandbox.write("errd.toml", secrets);
    assert!(!sandbox.errd(&["config", "print", "--config", "errd.toml"]).exits(0).stdout.contains("marker"));
}

#[test]
fn a_printed_config_can_be_added_to() {
    let sandbox = Sandbox::new();
    sandbox.write("errd.toml", sandbox.errd(&["config", "print"]).exits(0).stdout);
    sandbox.append(
        "errd.toml",
        "[[source]]\npaths = 'a.log'\n[[alert]]\nkind = 'slack'\nurl = 'http://127.0.0.1:1'",
    );
    sandbox
        .errd(&["config", "check", "--config", "errd.toml"])
        .exits(0)
        .prints("1 source, 0 taps, 1 receiver");
}

#[test]
fn a_printed_size_is_exact() {
    let sandbox = Sandbox::new();
    for (typed, printed) in
        [("1500MB", "1500MB"), ("1.5 GiB", "1536MiB"), ("1GiB", "1GiB"), ("1000001", "1000001B")]
    {
        sandbox.write("errd.toml", format!("retention.max_size = '{typed}'"));
        sandbox
            .errd(&["config", "print", "--config", "errd.toml"])
            .prints(&format!("max_size = \"{printed}\""));
    }
}

#[test]
fn a_config_means_the_same_from_any_directory() {
    let sandbox = Sandbox::new();
    sandbox.write("etc/errd.toml", "data_dir = 'data'\n[[source]]\npaths = ['logs/*.log']\nservice = 'sync'");
    sandbox.write("etc/logs/a.log", line("A"));
    sandbox.errd(&["run", "--once", "--config", "etc/errd.toml"]).exits(0);
    let mut query = sandbox.command(&["query", "--config", "errd.toml", "--service", "sync"]);
    Outcome::of(query.current_dir(sandbox.path("etc"))).exits(0);
}

/// The annotated file has each key behind a `#`, with no space after it.
#[test]
fn the_annotated_config_names_every_key_and_no_other() {
    let sandbox = Sandbox::new();
    let annotated = std::fs::read_to_string(project_file("config/errd.toml")).unwrap();
    sandbox.errd(&["config", "check", "--config", &project_file("config/errd.toml")]).exits(0);

    let uncommented: String = annotated
        .lines()
        .filter(|line| !line.starts_with("# "))
        .map(|line| line.trim_start_matches('#').to_owned() + "\n")
        .collect();
    sandbox.write("errd.toml", &uncommented);
    let config =
        sandbox.errd(&["config", "print", "--config", "errd.toml", "--format", "json"]).exits(0).json_lines();
    let mut unvisited = vec![&config[0]];
    while let Some(value) = unvisited.pop() {
        match value {
            Value::Array(items) => unvisited.extend(items),
            Value::Object(table) => {
                for (key, value) in table {
                    let forms = [format!("{key} = "), format!("[{key}]"), format!("`{key}`")];
                    assert!(forms.iter().any(|form| annotated.contains(form)), "{key} is not described");
                    unvisited.push(value);
                }
            }
            _ => {}
        }
    }
}

#[test]
fn an_empty_variable_counts_as_unset() {
    let sandbox = Sandbox::new();
    sandbox.write("a.log", line("A"));
    let names = [
        "CONFIG",
        "DATA_DIR",
        "METRICS_LISTEN",
        "OTLP",
        "TAP",
        "EXTERNAL_URL",
        "LOG_LEVEL",
        "FRAMING",
        "URL",
    ];
    for args in [&["run", "--once", "a.log"][..], &["query"], &["exec", "--", "true"]] {
        Outcome::of(sandbox.command(args).envs(names.map(|name| (format!("ERRD_{name}"), "")))).exits(0);
    }
}

#[test]
fn a_directory_on_the_command_line_overrides_a_url_in_the_environment() {
    let sandbox = Sandbox::new();
    sandbox.write("a.log", line("A"));
    sandbox.errd(&["run", "--once", "--data-dir", "data", "a.log"]).exits(0);
    let query = |args| Outcome::of(sandbox.command(args).env("ERRD_URL", "ftp://nowhere"));
    query(&["query", "--data-dir", "data"][..]).exits(0);
    query(&["query"][..]).exits(2).warns("--url");
    query(&["query", "--data-dir", "data", "--url", "ftp://nowhere"][..]).exits(2).warns("--url");

    // It makes no difference that a variable names the same directory.
    let variables = [("ERRD_URL", "ftp://nowhere"), ("ERRD_DATA_DIR", "data")];
    let print_envelope = ["exec", "--data-dir", "data", "--", "sh", "-c", "cat a.log >&2"];
    for args in [&["query", "--data-dir", "data"][..], &["drift", "--data-dir", "data"], &print_envelope] {
        Outcome::of(sandbox.command(args).envs(variables)).exits(0);
    }
    sandbox.errd(&["run", "--once", "--data-dir", "data"]).exits(0);
    assert_eq!(sandbox.records(&["--data-dir", "data"]).len(), 2);
}

#[test]
fn a_lone_toml_argument_is_the_config_and_other_arguments_are_sources() {
    let sandbox = Sandbox::new();
    sandbox.write("good.toml", "service = 'sync'");
    sandbox.write("bad.toml", "lisen = 1");
    let check = |args: &[&str]| sandbox.errd(&[&["config", "check"], args].concat());
    check(&["good.toml"]).exits(0).prints("0 sources");
    check(&["bad.toml"]).exits(2).warns("bad.toml:1: unknown key `lisen`");
    check(&["missing.toml"]).exits(2).warns("cannot read missing.toml");
    for sources in [&["app.log"][..], &["bad.toml", "app.log"], &["--config", "good.toml", "bad.toml"]] {
        check(sources).exits(0).prints("1 source");
    }
    Outcome::of(sandbox.command(&["config", "check", "bad.toml"]).env("ERRD_CONFIG", "good.toml")).exits(2);
    sandbox.errd(&["config", "print", "good.toml"]).exits(0).prints("service = \"sync\"");
}

#[test]
fn a_login_in_the_pages_or_an_upstreams_url_is_refused_and_never_shown() {
    let sandbox = Sandbox::new();
    let url = "http://user:marker@127.0.0.1:2";
    let flags = ["--external-url", url, "--tap", &format!("127.0.0.1:1={url}")];
    let printed = sandbox.errd(&[&["config", "print"][..], &flags].concat()).exits(0);
    let checked = sandbox.errd(&[&["config", "check"][..], &flags].concat()).exits(2).warns("external_url");
    assert!(!(printed.stdout + &checked.stderr).contains("marker"));
}

#[test]
fn a_tilde_is_the_home_directory_and_the_files_own_directory_is_no_glob() {
    let sandbox = Sandbox::new();
    sandbox.write("etc [old]/errd.toml", "data_dir = '~/data'\n[[source]]\npaths = ['*.log']");
    sandbox.write("etc [old]/a.log", line("A"));
    sandbox.errd(&["run", "--once", "--config", "etc [old]/errd.toml"]).exits(0);
    assert_eq!(sandbox.records(&["--data-dir", "data"]).len(), 1);
}
