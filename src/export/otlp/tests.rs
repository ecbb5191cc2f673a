//! How settings and variables resolve. Nothing here makes a request.

use super::settings::{Protocol, SignalEndpoint};
use super::*;

type Variables<'a> = &'a [(&'a str, &'a str)];

const ENDPOINT: (&str, &str) = ("OTEL_EXPORTER_OTLP_ENDPOINT", "http://127.0.0.1:1");

fn lookup(variables: Variables<'_>) -> impl Fn(&str) -> Option<String> {
    |wanted| variables.iter().find(|(name, _)| *name == wanted).map(|(_, value)| value.to_string())
}

fn exporter(config: &str, variables: Variables) -> Result<Option<Exporter>, Vec<String>> {
    exporter_and_warnings(config, variables).0
}

fn exporter_and_warnings(
    config: &str,
    variables: Variables,
) -> (Result<Option<Exporter>, Vec<String>>, String) {
    let settings = toml::from_str(config).unwrap();
    let environment = lookup(variables);
    let mut resolver = Resolver::new(&settings, &environment);
    let exporter = Exporter::resolve(&mut resolver, &["0.0.0.0:2".parse().unwrap()]);
    (exporter, resolver.variables.warnings.join("\n"))
}

fn target(config: &str, variables: Variables, signal: ExportSignal) -> SignalEndpoint {
    let settings = toml::from_str(&format!("records = true\n{config}")).unwrap();
    let environment = lookup(variables);
    let mut resolver = Resolver::new(&settings, &environment);
    resolver.target(signal).unwrap_or_else(|| panic!("{:?}", resolver.errors))
}

#[test]
fn metrics_need_an_endpoint_and_records_must_be_turned_on() {
    let cases: [(&str, Variables, _); 11] = [
        ("", &[], (false, false)),
        (
            "",
            &[("OTEL_EXPORTER_OTLP_ENDPOINT", " "), ("OTEL_EXPORTER_OTLP_PROTOCOL", "what")],
            (false, false),
        ),
        ("", &[ENDPOINT], (true, false)),
        ("", &[ENDPOINT, ("OTEL_LOGS_EXPORTER", "otlp")], (true, false)),
        ("", &[ENDPOINT, ("ERRD_OTLP_EXPORT_RECORDS", "true")], (true, true)),
        ("records = true", &[("OTEL_EXPORTER_OTLP_LOGS_ENDPOINT", ENDPOINT.1)], (false, true)),
        ("records = true\nmetrics = false", &[ENDPOINT], (false, true)),
        ("records = true", &[ENDPOINT, ("OTEL_METRICS_EXPORTER", "prometheus")], (false, true)),
        ("records = true", &[ENDPOINT, ("OTEL_LOGS_EXPORTER", "none")], (true, false)),
        ("records = true", &[ENDPOINT, ("OTEL_SDK_DISABLED", "TRUE")], (false, false)),
        ("records = true", &[("OTEL_SDK_DISABLED", "true")], (false, false)),
    ];
    for (config, variables, want) in cases {
        let exporter = exporter(config, variables).unwrap();
        let on = exporter.map_or((false, false), |it| (it.metrics.is_some(), it.records.is_some()));
        assert_eq!(on, want, "{config} {variables:?}");
    }
}

#[test]
fn a_base_url_gets_the_signals_path_and_a_signals_own_is_unchanged() {
    let variables = &[
        ("OTEL_EXPORTER_OTLP_ENDPOINT", "http://base.invalid/otlp/?key=1"),
        ("OTEL_EXPORTER_OTLP_LOGS_ENDPOINT", "http://logs.invalid"),
    ];
    assert_eq!(
        target("", variables, ExportSignal::Metrics).url.as_str(),
        "http://base.invalid/otlp/v1/metrics?key=1"
    );
    assert_eq!(target("", variables, ExportSignal::Logs).url.as_str(), "http://logs.invalid/");
    let config = "endpoint = 'http://config.invalid'";
    assert_eq!(target(config, variables, ExportSignal::Logs).url.as_str(), "http://config.invalid/v1/logs");
}

#[test]
fn a_grpc_endpoint_with_no_scheme_is_secure_by_default() {
    let variables = &[
        ("OTEL_EXPORTER_OTLP_ENDPOINT", "collector.invalid:4317"),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc"),
        ("OTEL_EXPORTER_OTLP_LOGS_INSECURE", "true"),
    ];
    assert_eq!(target("", variables, ExportSignal::Metrics).url.as_str(), "https://collector.invalid:4317/");
    assert_eq!(target("", variables, ExportSignal::Logs).url.as_str(), "http://collector.invalid:4317/");
}

#[test]
fn a_signals_own_options_win_and_empty_ones_do_not() {
    let variables = &[
        ("OTEL_EXPORTER_OTLP_ENDPOINT", "http://me:p%40ss@collector.invalid"),
        ("OTEL_EXPORTER_OTLP_HEADERS", " x-team = a%20b , x-key=k==,"),
        ("OTEL_EXPORTER_OTLP_METRICS_HEADERS", ""),
        ("OTEL_EXPORTER_OTLP_LOGS_HEADERS", "Authorization=Bearer t"),
        ("OTEL_EXPORTER_OTLP_LOGS_PROTOCOL", "http/json"),
        ("OTEL_EXPORTER_OTLP_LOGS_TIMEOUT", "250"),
        ("OTEL_METRIC_EXPORT_TIMEOUT", "100"),
    ];
    let metrics = target("", variables, ExportSignal::Metrics);
    let logs = target("", variables, ExportSignal::Logs);
    assert_eq!(
        ["x-team", "x-key", "authorization"].map(|name| &metrics.headers[name]),
        ["a b", "k==", "Basic bWU6cEBzcw=="]
    );
    assert_eq!((metrics.protocol, metrics.timeout), (Protocol::HttpProtobuf, Duration::from_millis(100)));
    assert_eq!(Vec::from_iter(logs.headers.values()), ["Bearer t"]);
    assert_eq!((logs.protocol, logs.timeout), (Protocol::HttpJson, Duration::from_millis(250)));
}

#[test]
fn every_error_in_the_settings_is_reported_once_and_none_shows_a_secret() {
    let config = "records = true\ninterval = '0s'\nca_file = 'absent.pem'\nendpoint = 'http://me:marker@localhost:2/marker'";
    let errors = exporter(config, &[]).unwrap_err();
    for part in ["own listener", "absent.pem", "`interval`"] {
        assert_eq!(errors.iter().filter(|error| error.contains(part)).count(), 1, "{part}: {errors:#?}");
    }
    assert!(!errors.concat().contains("marker"), "{errors:#?}");
    assert!(exporter("records = true", &[]).unwrap_err()[0].contains("set `endpoint`"));
}

#[test]
fn a_bad_variable_gives_a_warning_and_the_export_goes_on_without_it() {
    for bad in [
        ("OTEL_SDK_DISABLED", "1"),
        ("OTEL_METRICS_EXPORTER", "otpl"),
        ("OTEL_LOGS_EXPORTER", "yes"),
        ("OTEL_EXPORTER_OTLP_METRICS_ENDPOINT", "ftp://me:marker@collector.invalid"),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "udp"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "Bearer marker"),
        ("OTEL_EXPORTER_OTLP_TIMEOUT", "2.5"),
        ("OTEL_EXPORTER_OTLP_LOGS_TIMEOUT", "-1"),
        ("OTEL_EXPORTER_OTLP_COMPRESSION", "zstd"),
        ("OTEL_EXPORTER_OTLP_CERTIFICATE", "absent.pem"),
        ("OTEL_EXPORTER_OTLP_CLIENT_KEY", "key.pem"),
        ("OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE", "sum"),
        ("OTEL_METRIC_EXPORT_TIMEOUT", "10s"),
        ("OTEL_METRIC_EXPORT_INTERVAL", "0"),
        ("OTEL_RESOURCE_ATTRIBUTES", "team=a,b"),
    ] {
        let (exporter, warnings) = exporter_and_warnings("records = true", &[ENDPOINT, bad]);
        let exporter = exporter.unwrap().unwrap_or_else(|| panic!("{bad:?}"));
        assert_eq!(exporter.metrics.map(|(_, interval)| interval), Some(Duration::from_secs(60)), "{bad:?}");
        assert!(exporter.records.is_some() && exporter.resource_attributes.is_empty(), "{bad:?}");
        assert!(warnings.contains(bad.0) && !warnings.contains("marker"), "{bad:?}: {warnings}");
    }
}

#[test]
fn an_unusable_endpoint_in_a_variable_turns_the_export_off() {
    for address in ["collector.invalid:4318", "http://", "http://me:marker@localhost:2"] {
        let (exporter, warnings) = exporter_and_warnings("records = true", &[(ENDPOINT.0, address)]);
        assert!(exporter.unwrap().is_none(), "{address}");
        assert!(warnings.contains(ENDPOINT.0) && !warnings.contains("marker"), "{warnings}");
    }
}

#[test]
fn a_client_certificate_that_cannot_be_read_is_left_out() {
    let certificate = ("OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE", "absent.pem");
    let (exporter, warnings) =
        exporter_and_warnings("", &[ENDPOINT, certificate, ("OTEL_EXPORTER_OTLP_CLIENT_KEY", "absent.key")]);
    assert!(exporter.unwrap().is_some() && warnings.contains(certificate.0), "{warnings}");
}

#[test]
fn the_general_variable_stands_in_for_a_signals_bad_one_and_a_timeout_of_0_is_no_limit() {
    let variables = &[
        ENDPOINT,
        ("OTEL_EXPORTER_OTLP_TIMEOUT", "250"),
        ("OTEL_EXPORTER_OTLP_METRICS_TIMEOUT", "2.5"),
        ("OTEL_EXPORTER_OTLP_LOGS_TIMEOUT", "0"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "x-key=k,broken"),
    ];
    let metrics = target("", variables, ExportSignal::Metrics);
    assert_eq!((metrics.timeout, metrics.headers.len()), (Duration::from_millis(250), 1));
    assert!(target("", variables, ExportSignal::Logs).timeout > Duration::from_hours(24));
}
