"""Makes up errors from a schema, and mutates them. Many come out invalid; the validator says which."""

import copy
from collections.abc import Iterator
from random import Random
from typing import Any
from urllib.parse import urljoin

from documents import at, child

FORMATS = {
    "uuid": "0b0e4c1e-52a7-4d0c-9f41-6f1d1b7c2a10",
    "date-time": "2026-03-01T10:00:00+02:00",
    "uri": "https://api.example/errors/1",
}
ODD_VALUES: list[Any] = [
    None,
    True,
    False,
    0,
    -1,
    7,
    404,
    1.5,
    10**12,
    "",
    "new_code",
    "é" * 90,
    [],
    ["a"],
    [1],
    [{}],
    {},
    {"x": 1},
]
DEEPEST = 4


def flatten(uri: str, random: Random, seen: tuple[str, ...] = ()) -> Iterator[str]:
    """The schemas that one value must fit, with one branch of each `oneOf` and `anyOf`."""
    schema = at(uri)
    if uri in seen or not isinstance(schema, dict):
        return
    yield uri
    parts = [child(uri, "allOf", index) for index in range(len(schema.get("allOf", [])))]
    parts += [child(uri, key, random.randrange(len(schema[key]))) for key in ("oneOf", "anyOf") if schema.get(key)]
    parts += [urljoin(uri, schema["$ref"])] if isinstance(schema.get("$ref"), str) else []
    for part in parts:
        yield from flatten(part, random, (*seen, uri))


def generate(uris: list[str], random: Random, depth: int = 0) -> Any:
    parts = [part for uri in uris for part in flatten(uri, random)]
    schema = {key: value for part in parts for key, value in at(part).items()}
    if "const" in schema:
        return schema["const"]
    if schema.get("enum"):
        return random.choice(schema["enum"])
    kind = schema.get("type", "object" if "properties" in schema else "string")
    match random.choice(kind) if isinstance(kind, list) else kind:
        case "object":
            required = [
                key for part in parts if isinstance(at(part).get("required"), list) for key in at(part)["required"]
            ]
            members: dict[str, list[str]] = {key: [] for key in required}
            for part in parts:
                for key in at(part).get("properties", {}):
                    members.setdefault(key, []).append(child(part, "properties", key))
            kept = [key for key in members if key in required or random.random() < 0.7 / (1 + depth * depth / 2)]
            return {key: generate(members[key], random, depth + 1) for key in kept if depth <= DEEPEST}
        case "array":
            items = [child(part, "items") for part in parts if "items" in at(part)]
            return [generate(items, random, depth + 1) for _ in range(random.choice([0, 1, 1, 2]) * (depth < DEEPEST))]
        case "integer" | "number":
            bounds = [schema[key] for key in ("minimum", "maximum") if isinstance(schema.get(key), int)]
            return random.choice(bounds or [5, 400]) + random.choice([0] * 8 + [-1, 1])
        case "boolean":
            return random.random() < 0.5
        case "null":
            return None
    if isinstance(schema.get("maxLength"), int) and schema["maxLength"] < 10_000 and random.random() < 0.1:
        return "é" * (schema["maxLength"] + random.choice([0, 1]))
    if isinstance(schema.get("example"), str) and "pattern" in schema:
        return schema["example"]
    return FORMATS.get(schema.get("format", ""), random.choice(["eu-1", "text"]))


def places(value: Any) -> Iterator[tuple[Any, Any]]:
    """Each member and item at any depth, as its parent and its key."""
    keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else []
    for key in keys:
        yield value, key
        yield from places(value[key])


def mutate(error: dict[str, Any], random: Random) -> dict[str, Any]:
    """A copy with one value removed, replaced or added."""
    mutated = copy.deepcopy(error)
    parent, key = random.choice(list(places(mutated)) or [(mutated, "extra")])
    action = random.random()
    if action < 0.25 and parent:
        del parent[key]
    elif action < 0.35 and isinstance(parent, dict):
        parent["extra"] = 1
    else:
        parent[key] = copy.deepcopy(random.choice(ODD_VALUES))
    return mutated
