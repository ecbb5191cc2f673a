//! Checks that `/openapi.json` matches the server: its routes, methods, parameters and response fields.

use std::collections::BTreeSet;
use std::path::Path;

use reqwest::blocking::Response;
use serde_json::{Value, json};

use crate::support::mock::Mock;
use crate::support::{Daemon, Sandbox, envelope, http, project_file, wait_for};

/// A daemon with a record, a drift group and an alert receiver, so that every route has data to return.
struct OpenApiFixture {
    daemon: Daemon,
    document: Value,
    record: Value,
    group: Value,
    _keep_alive: (Sandbox, Mock),
}

impl OpenApiFixture {
    fn start() -> Self {
        let sandbox = Sandbox::new();
        let receiver = Mock::accepting();
        sandbox.write("app.log", envelope("ad_hoc_new", "A").to_string());
        sandbox.write("errd.toml", format!("[[alert]]\nkind = 'webhook'\nurl = '{}'", receiver.url));
        let daemon = sandbox.run(&["--config", "errd.toml", "app.log"]);
        let group = wait_for("a group", || daemon.get_json("/api/v1/drift")["groups"].get(0).cloned());
        let record = sandbox.records(&[]).remove(0);
        Self {
            document: daemon.get_json("/openapi.json"),
            daemon,
            record,
            group,
            _keep_alive: (sandbox, receiver),
        }
    }

    fn operations(&self) -> impl Iterator<Item = (&str, &str, &Value)> {
        members(&self.document["paths"]).flat_map(|(path, item)| {
            operations_of(item).map(move |(method, operation)| (path, method, operation))
        })
    }

    fn resolve<'a>(&'a self, node: &'a Value) -> &'a Value {
        node["$ref"].as_str().map_or(node, |target| self.document.pointer(&target[1..]).expect(target))
    }

    fn call(&self, method: &str, path: &str, query: &str) -> Response {
        let filled = (path.replace("{id}", self.record["id"].as_str().unwrap()))
            .replace("{key}", self.group["key"].as_str().unwrap())
            .replace("{name}", "so1");
        let body = match path {
            "/api/v1/envelopes" => {
                format!("{}\n{{\"ok\":false,\"error\":{{\"type\":\"api\",", envelope("ad_hoc_new", "B"))
            }
            "/api/v1/records" => json!({"records": [self.record]}).to_string(),
            _ => "{}".into(),
        };
        let request = http()
            .request(method.to_uppercase().parse().unwrap(), format!("{}{filled}?{query}", self.daemon.url));
        let request = request
            .header("content-type", "application/json")
            .header("idempotency-key", format!("{path}{query}"));
        request.body(body).send().unwrap()
    }

    /// Stricter than JSON Schema: a member that the schema does not list is an error.
    fn validate(&self, value: &Value, schema: &Value, location: &str) {
        let schema = self.resolve(schema);
        let kind = match value {
            Value::Null => "null",
            Value::Bool(_) => "boolean",
            Value::Number(_) => "integer",
            Value::String(_) => "string",
            Value::Array(_) => "array",
            Value::Object(_) => "object",
        };
        assert!(
            schema["type"] == kind || items(&schema["type"]).any(|it| it == kind),
            "{location} is {kind}"
        );
        assert!(
            schema["enum"].is_null() || items(&schema["enum"]).any(|it| it == value),
            "{location} is {value}"
        );
        for name in items(&schema["required"]) {
            assert!(value.get(name.as_str().unwrap()).is_some(), "{location} lacks {name}");
        }
        items(value).for_each(|item| self.validate(item, &schema["items"], &format!("{location}[]")));
        if schema.get("properties").or(schema.get("additionalProperties")).is_some() {
            for (name, member) in members(value) {
                let schema = schema["properties"].get(name).or(schema.get("additionalProperties"));
                self.validate(
                    member,
                    schema.unwrap_or_else(|| panic!("{location}.{name} is not described")),
                    name,
                );
            }
        }
    }

    fn validate_response(&self, response: Response, described: &Value, location: &str) {
        let media_type =
            response.headers()["content-type"].to_str().unwrap().split(';').next().unwrap().to_owned();
        let content = self.resolve(described)["content"].get(&media_type);
        let schema = &content.unwrap_or_else(|| panic!("{location} answers {media_type}"))["schema"];
        let value = if media_type.ends_with("json") {
            response.json().unwrap()
        } else {
            response.text().unwrap().into()
        };
        self.validate(&value, schema, location);
    }
}

fn members(value: &Value) -> impl Iterator<Item = (&str, &Value)> {
    value.as_object().into_iter().flatten().map(|(name, member)| (name.as_str(), member))
}

/// A path's methods, without the members that they share.
fn operations_of(item: &Value) -> impl Iterator<Item = (&str, &Value)> {
    members(item).filter(|(name, _)| !["servers", "parameters"].contains(name))
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

/// A router cannot list its routes, so they are read from its source. The page's files are not part of the
/// API.
fn routes_in(directory: &Path, routes: &mut BTreeSet<String>) {
    for path in std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() && !path.ends_with("page") {
            routes_in(&path, routes);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let source = std::fs::read_to_string(path).unwrap();
            let literals =
                source.split(".route(").skip(1).filter_map(|rest| rest.trim_start().strip_prefix('"'));
            routes.extend(literals.map(|rest| rest.split('"').next().unwrap().to_owned()));
        }
    }
}

#[test]
fn the_document_has_every_route_and_method_and_no_other() {
    let fixture = OpenApiFixture::start();
    let mut routes = BTreeSet::new();
    routes_in(Path::new(&project_file("src/server")), &mut routes);
    routes.retain(|route| !route.starts_with("/opentelemetry."));
    assert_eq!(routes, members(&fixture.document["paths"]).map(|(path, _)| path.to_owned()).collect());

    for (path, item) in members(&fixture.document["paths"]) {
        let allow = fixture.call("PATCH", path, "").headers()["allow"].to_str().unwrap().to_lowercase();
        let allowed: BTreeSet<_> = allow.split(',').filter(|&method| method != "head").collect();
        assert_eq!(allowed, operations_of(item).map(|(method, _)| method).collect(), "{path}");
    }
}

#[test]
fn the_document_has_every_parameter_and_no_other() {
    let fixture = OpenApiFixture::start();
    for (path, method, operation) in fixture.operations().filter(|(path, ..)| !path.starts_with("/loki/")) {
        let parameters = items(&operation["parameters"]).map(|parameter| fixture.resolve(parameter));
        let described: BTreeSet<_> =
            parameters.filter(|it| it["in"] == "query").map(|it| it["name"].as_str().unwrap()).collect();
        let refusal = fixture.call(method, path, "zzzz=1").text().unwrap();
        let list = refusal.split_once("this route takes ");
        let list = match list {
            Some((_, rest)) if path != "/openapi.json" => rest.split('"').next().unwrap(),
            _ => "",
        };
        // A route may recognise a filter only in order to explain that it does not support it.
        let works = |name: &&str| {
            described.contains(name)
                || !fixture
                    .call(method, path, &format!("{name}=bad_value"))
                    .text()
                    .unwrap()
                    .contains("cannot filter")
        };
        let taken: BTreeSet<_> =
            list.split(", ").filter(|name| !name.is_empty() && !name.contains(' ')).filter(works).collect();
        assert_eq!(taken, described, "{method} {path}");
    }
}

/// Loki's routes ignore an unknown parameter, so they have no list of their parameters to compare with.
#[test]
fn lokis_routes_read_every_parameter_that_the_document_has() {
    let fixture = OpenApiFixture::start();
    for (path, item) in members(&fixture.document["paths"]).filter(|(path, _)| path.starts_with("/loki/")) {
        let parameters = items(&item["parameters"]).map(|parameter| fixture.resolve(parameter));
        for name in parameters.filter(|it| it["in"] == "query").map(|it| it["name"].as_str().unwrap()) {
            let refusal = fixture.call("get", path, &format!("{name}=bad_value&query={{}}")).text().unwrap();
            assert!(refusal.starts_with(&format!("`{name}`: ")), "{path}: {refusal}");
        }
    }
}

#[test]
fn every_response_matches_its_schema() {
    let fixture = OpenApiFixture::start();
    for (path, method, operation) in fixture.operations() {
        let location = format!("{method} {path}");
        let query = match path {
            "/api/v1/counts" => "by=subtype",
            "/api/v1/tail" => "after=0",
            "/loki/api/v1/query" => "query=rate({}[1h])",
            "/loki/api/v1/query_range" if method == "get" => "query={}",
            "/loki/api/v1/query_range" => "query=rate({}[1h])",
            _ => "",
        };
        let response = fixture.call(method, path, query);
        assert_eq!(response.status(), 200, "{location}: {:?}", response.text());
        fixture.validate_response(response, &operation["responses"]["200"], &location);
        fixture.validate_response(
            fixture.call("PATCH", path, ""),
            &operation["responses"]["default"],
            &location,
        );
    }
}
