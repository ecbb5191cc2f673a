//! The image, the manifests and the dashboards, each before its own tool.

mod dashboards;

use serde_json::Value;

use crate::support::peer::peer;
use crate::support::sandbox::ERRD;
use crate::support::{Outcome, Sandbox, project_file};

fn passes(program: &str, args: &[&str]) -> Outcome {
    Outcome::of(peer(program).args(args).current_dir(project_file(""))).exits(0)
}

/// Builds a kustomization, validates it, and returns its objects.
fn kustomized(directory: &str) -> Vec<Value> {
    let sandbox = Sandbox::new();
    sandbox.write("all.yaml", passes("kubectl", &["kustomize", directory]).stdout);
    let file = sandbox.path("all.yaml");
    passes("kubernetes-validate", &["--strict", file.to_str().unwrap()]).prints("passed for resource");
    let to_json =
        "import json, sys, yaml; [print(json.dumps(it)) for it in yaml.safe_load_all(open(sys.argv[1]))]";
    passes("python", &["-c", to_json, file.to_str().unwrap()]).json_lines()
}

fn pod(workload: &str) -> Value {
    let objects = kustomized(&format!("deploy/kubernetes/{workload}"));
    let config = project_file(&format!("deploy/kubernetes/{workload}/errd.toml"));
    Sandbox::new().errd(&["config", "check", "--config", &config]).exits(0);
    let pod = objects.iter().map(|object| &object["spec"]["template"]["spec"]).find(|pod| pod.is_object());
    let pod = pod.unwrap().clone();
    for container in ["initContainers", "containers"].iter().filter_map(|key| pod[key].as_array()).flatten() {
        assert_eq!(container["securityContext"]["readOnlyRootFilesystem"], true);
        assert_eq!(container["securityContext"]["capabilities"]["drop"][0], "ALL");
    }
    pod
}

fn assert_is_a_sidecar_without_probes(pod: &Value) {
    let sidecar = pod["initContainers"][0].as_object().unwrap();
    assert_eq!(sidecar["restartPolicy"], "Always");
    assert!(!sidecar.keys().any(|key| key.ends_with("Probe")));
}

/// A container's command, with one of its directories moved into the sandbox.
fn words(list: &Value, directory: &str) -> Vec<String> {
    list.as_array().unwrap().iter().map(|word| word.as_str().unwrap().replace(directory, "volume")).collect()
}

#[test]
fn the_jobs_stderr_reaches_errd_its_exit_code_survives_and_its_command_gets_sigterm() {
    let pod = pod("job");
    assert_is_a_sidecar_without_probes(&pod);
    let app = &pod["containers"][0];
    let sandbox = Sandbox::new();
    let wrapper = || {
        let mut wrapper = sandbox.program(ERRD);
        wrapper.args(&words(&app["command"], "/var/lib/errd")[1..]);
        wrapper
    };
    Outcome::of(wrapper().args(words(&app["args"], "/var/lib/errd"))).exits(1).warns("ad_hoc_sample");
    sandbox.errd(&["run", "--once", "--data-dir", "volume"]).exits(0).warns("ad_hoc_sample");

    // The kubelet signals only the container's first process, which here is the command's parent.
    let script = "trap 'exit 7' TERM; kill -TERM $PPID; for _ in $(seq 600); do sleep 0.1; done";
    Outcome::of(wrapper().args(["sh", "-c", script])).exits(7);
}

#[test]
fn the_deployments_stderr_reaches_errd() {
    let pod = pod("deployment");
    assert_is_a_sidecar_without_probes(&pod);
    let sandbox = Sandbox::new();
    let mut wrapper = sandbox.program(ERRD);
    wrapper.args(&words(&pod["containers"][0]["command"], "/var/lib/errd")[1..]);
    Outcome::of(wrapper.args(["sh", &project_file("deploy/compose/producer.sh")])).exits(1);
    sandbox.errd(&["run", "--once", "--data-dir", "volume"]).exits(0);
    assert_eq!(sandbox.records(&["--data-dir", "volume", "--service", "worker"]).len(), 1);
}

#[test]
fn the_daemon_set_keeps_its_store_on_the_node() {
    let pod = pod("daemonset");
    let store = pod["volumes"].as_array().unwrap().iter().find(|volume| volume["name"] == "errd-store");
    assert!(store.unwrap()["hostPath"].is_object());
}

#[test]
fn the_scrape_config_and_rules_are_valid_and_become_a_config_map() {
    assert!(kustomized("deploy/prometheus")[0]["data"]["rules.yml"].is_string());
    // Debian builds promtool without Kubernetes discovery, so a fixed list of targets stands in for it.
    let read = |name| std::fs::read_to_string(project_file(&format!("deploy/prometheus/{name}"))).unwrap();
    let config =
        read("kubernetes.yml").replace("kubernetes_sd_configs:\n      - role: pod", "static_configs: []");
    let sandbox = Sandbox::new();
    sandbox.write("prometheus.yml", config);
    sandbox.write("rules.yml", read("rules.yml"));
    passes("promtool", &["check", "config", sandbox.path("prometheus.yml").to_str().unwrap()])
        .prints("rules found");
}

#[test]
fn the_compose_file_and_each_services_config_are_valid() {
    let schema = ["--builtin-schema", "vendor.compose-spec", "deploy/compose/compose.yaml"];
    passes("check-jsonschema", &schema);
    let compose = std::fs::read_to_string(project_file("deploy/compose/compose.yaml")).unwrap();
    let mounts: Vec<_> = compose.lines().filter_map(|line| line.trim().strip_prefix("- .")).collect();
    assert!(mounts.len() > 5);
    for mount in mounts {
        let path = project_file(&format!("deploy/compose/.{}", mount.split(':').next().unwrap()));
        assert!(std::fs::exists(&path).unwrap(), "{path}");
    }
    passes("promtool", &["check", "config", "deploy/compose/prometheus.yml"]);
    passes("amtool", &["check-config", "deploy/compose/alertmanager.yml"]);
    Sandbox::new().errd(&["config", "check", "--config", &project_file("deploy/compose/errd.toml")]).exits(0);
}

#[test]
fn in_compose_prometheus_passes_on_every_alert_but_those_of_drift_which_errd_sends_itself() {
    let read = |path: &str| {
        let to_json = "import json, sys, yaml; print(json.dumps(yaml.safe_load(open(sys.argv[1]))))";
        passes("python", &["-c", to_json, path]).json_lines().remove(0)
    };
    let relabel = &read("deploy/compose/prometheus.yml")["alerting"]["alert_relabel_configs"][0];
    assert_eq!([&relabel["action"], &relabel["source_labels"][0]], ["drop", "alertname"]);
    let dropped = regex::Regex::new(&format!("^(?:{})$", relabel["regex"].as_str().unwrap())).unwrap();
    for group in read("deploy/prometheus/rules.yml")["groups"].as_array().unwrap() {
        for name in group["rules"].as_array().unwrap().iter().filter_map(|rule| rule["alert"].as_str()) {
            assert_eq!(dropped.is_match(name), group["name"] == "errd-drift", "{name}");
        }
    }
}

#[test]
fn the_sample_producer_drifts_in_two_ways_and_no_other() {
    let run = |number: u8| {
        Outcome::of(peer("busybox").args([
            "sh",
            &project_file("deploy/compose/producer.sh"),
            &number.to_string(),
        ]))
    };
    let stderr: String = (0..20).map(|number| run(number).exits(1).stderr).collect();
    Sandbox::new().errd_with_input(&["check"], stderr).exits(1).prints("20 envelopes: 18 valid, 2 drift");
}

#[test]
fn the_systemd_unit_is_valid_and_hardened() {
    let sandbox = Sandbox::new();
    let unit = std::fs::read_to_string(project_file("deploy/systemd/errd.service")).unwrap();
    sandbox.write("errd.service", unit.replace("/usr/local/bin/errd", ERRD));
    let unit = sandbox.path("errd.service");
    assert_eq!(
        passes("systemd-analyze", &["verify", "--recursive-errors=no", unit.to_str().unwrap()]).stderr,
        ""
    );
    passes("systemd-analyze", &["security", "--offline=true", "--threshold=20", unit.to_str().unwrap()]);
}

#[test]
fn the_image_builds_and_does_the_main_job() {
    passes("hadolint", &["Dockerfile"]);
    // The release profile differs only in how long it takes.
    passes(&project_file("scripts/check-image"), &["dev"]).prints("image works");
}
