"""Finds a document's error schemas and validates against them with jsonschema. It shares no code with errd."""

import json
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urldefrag, urljoin, urlparse

import jsonschema  # type: ignore[import-untyped]
from referencing import Registry, Specification
from ruamel.yaml import YAML


def with_text_keys(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): with_text_keys(member) for key, member in value.items()}
    if isinstance(value, list):
        return [with_text_keys(item) for item in value]
    return value if value is None or isinstance(value, (str, int, float)) else str(value)


@cache
def load(uri: str) -> Any:
    """A local file's content. A URL is not fetched, and stands for a schema that allows anything."""
    if not uri.startswith("file:"):
        return {}
    text = Path(unquote(urlparse(uri).path)).read_text()
    return json.loads(text) if text.lstrip().startswith("{") else with_text_keys(YAML(typ="safe").load(text))


def at(uri: str) -> Any:
    file, pointer = urldefrag(uri)
    value = load(file)
    for token in unquote(pointer).split("/")[1:] if file.startswith("file:") else []:
        value = value[int(token) if isinstance(value, list) else token.replace("~1", "/").replace("~0", "~")]
    return value


def child(uri: str, *keys: str | int) -> str:
    tokens = (quote(str(key).replace("~", "~0").replace("/", "~1")) for key in keys)
    return uri + ("" if "#" in uri else "#") + "".join(f"/{token}" for token in tokens)


def follow(uri: str) -> str:
    while isinstance(at(uri), dict) and "$ref" in at(uri):
        uri = urljoin(uri, at(uri)["$ref"])
    return uri


def error_schemas(root: str, chosen: str | None) -> dict[str, set[str]]:
    """The address of each error schema, with the statuses of its responses."""
    document = at(root)
    if chosen:
        table = ["definitions"] if "definitions" in document else ["components", "schemas"]
        return {child(root, *table, chosen): {"default"}}
    if "paths" not in document:
        return {root: {"default"}}
    found: dict[str, tuple[str, set[str]]] = {}
    for path in document["paths"]:
        item = follow(child(root, "paths", path))
        for method in sorted({"get", "put", "post", "delete", "patch", "head", "options"} & set(at(item))):
            operation = follow(child(item, method))
            for status in filter(re.compile("[45]|default").match, at(operation).get("responses", {})):
                response = follow(child(operation, "responses", status))
                types = [name for name in at(response).get("content", {}) if "json" in name or name.endswith("/*")]
                for owner in [response, *(child(response, "content", name) for name in types)]:
                    if "schema" in at(owner):
                        key = json.dumps([urldefrag(owner).url, at(owner)["schema"]])
                        found.setdefault(key, (child(owner, "schema"), set()))[1].add(status.lower())
    # errd takes the objects of a top-level array for errors.
    return {
        child(follow(uri), "items") if "items" in at(follow(uri)) else uri: statuses for uri, statuses in found.values()
    }


def with_openapi_keywords(base: Any) -> Any:
    """Teaches a validator `nullable` and `writeOnly`, which OpenAPI adds to JSON Schema."""

    def wrap(name: str, check: Any) -> Any:
        def checked(validator: Any, value: Any, instance: Any, schema: Any) -> Iterator[Any]:
            if instance is None and (schema.get("nullable") is True or schema.get("x-nullable") is True):
                return
            if name == "required":
                members = schema.get("properties", {})
                keys = value if isinstance(value, list) else []
                value = [key for key in keys if not members.get(key, {}).get("writeOnly")]
            yield from check(validator, value, instance, schema) or ()

        return checked

    checks = {"const": jsonschema.Draft202012Validator.VALIDATORS["const"], **base.VALIDATORS}
    return jsonschema.validators.extend(base, {name: wrap(name, check) for name, check in checks.items()})


def validator(root: str, schema: str) -> Any:
    is_older = "swagger" in at(root) or str(at(root).get("openapi")).startswith("3.0")
    kind = with_openapi_keywords(jsonschema.Draft4Validator if is_older else jsonschema.Draft202012Validator)
    registry: Any = Registry(retrieve=lambda uri: Specification.OPAQUE.create_resource(load(uri)))  # type: ignore[call-arg]
    # Naming the formats fails if the package that checks one is missing.
    formats = jsonschema.FormatChecker(["uuid", "date-time", "uri"])
    return kind({"$ref": schema}, registry=registry, format_checker=formats)
