"""Seeded logs for the benchmarks. `corpora.py LAYOUT COUNT` writes one to stdout."""

import json
import random
import re
import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

import sdk_errors


class Failure(NamedTuple):
    percent: int
    category: str
    subtype: str
    code: int | None = None


FAILURES = [
    Failure(25, "validation", "invalid_argument"),
    Failure(20, "authorization", "missing_scope", 99991679),
    Failure(12, "authentication", "token_expired", 99991677),
    Failure(12, "api", "rate_limit", 99991400),
    Failure(10, "api", "not_found", 1470404),
    Failure(10, "network", "timeout"),
    Failure(4, "config", "invalid_client", 99991543),
    Failure(3, "api", "unknown", 1254999),
    Failure(3, "internal", "sdk_error"),
    Failure(1, "api", "ad_hoc_sheet_locked", 1310999),
]
SCOPES = ["calendar:event:create", "im:message:send", "docs:doc:read", "drive:file:upload", "sheets:sheet:write"]
RANDOM = random.Random(1)


def pattern(failure: Failure, scope: str, identity: str, indent: int | None) -> str:
    """An envelope with `%(name)` gaps for what differs each time."""
    route, reason = scope.replace(":", "/"), failure.subtype.replace("_", " ")
    error = {
        "type": failure.category,
        "subtype": failure.subtype,
        "code": failure.code,
        "message": f"call of /open-apis/{route} by app cli_%(app)016x did not succeed: {reason} (item %(item)012x)",
        "hint": f"run lark-cli auth login --scope {scope}",
        "log_id": "2026122010%(clock)04d%(nonce)020X",
        "missing_scopes": [scope] if failure.subtype == "missing_scope" else None,
        "retryable": failure.subtype in ("timeout", "rate_limit") or None,
    }
    envelope = {"ok": False, "identity": identity, "error": {key: value for key, value in error.items() if value}}
    return json.dumps(envelope, indent=indent, separators=None if indent else (",", ":")) + "\n"


def envelopes(count: int, indent: int | None) -> Iterator[str]:
    patterns = [
        text
        for failure in FAILURES
        for scope in SCOPES
        for identity in ("user", "bot")
        for text in [pattern(failure, scope, identity, indent)] * failure.percent
    ]
    for number in range(count):
        yield RANDOM.choice(patterns) % {
            "app": RANDOM.randrange(40),
            "item": RANDOM.getrandbits(48),
            "clock": number // 100 % 6000,
            "nonce": RANDOM.getrandbits(80),
        }


def varied(count: int) -> Iterator[str]:
    """Envelopes with 2,000 upstream codes, a few common and most rare, and an address to mask in one of ten."""
    for envelope in envelopes(count, None):
        code = 1_000_000 + int(2000 ** RANDOM.random())
        envelope = re.sub(r'"code":\d+', f'"code":{code}', envelope)
        if RANDOM.random() < 0.1:
            envelope = envelope.replace(" (item", f" for user{RANDOM.randrange(999)}@example.com (item")
        yield envelope


def vendors(count: int) -> Iterator[str]:
    """Errors of well-known APIs in their SDKs' forms, with nine ordinary lines after each."""
    lines = [ordinary_line(number) for number in range(50_000)]
    for _ in range(count):
        yield sdk_errors.random_error(RANDOM) + "".join(RANDOM.choices(lines, k=9))


def ordinary_line(number: int) -> str:
    """An ordinary log line; every other one is JSON."""
    took = RANDOM.randrange(900)
    if number % 2:
        stamp, route = round(1797760000 + RANDOM.random() * 3600, 3), f"/open-apis/{RANDOM.choice(SCOPES)}"
        entry = {"level": "info", "ts": stamp, "msg": "call finished", "path": route, "ms": took}
        return json.dumps(entry, separators=(",", ":")) + "\n"
    stamp_text, job = f"2026-12-20T10:{RANDOM.randrange(60):02d}:00Z", f"{RANDOM.getrandbits(40):010x}"
    return (
        f"{stamp_text} INFO worker-{RANDOM.randrange(8)} copied chunk {RANDOM.randrange(99)} of job {job} in {took}ms\n"
    )


def among_ordinary_lines(count: int, indent: int | None, lines_after_each: int) -> Iterator[str]:
    lines = [ordinary_line(number) for number in range(50_000)]
    for envelope in envelopes(count, indent):
        yield envelope + "".join(RANDOM.choices(lines, k=lines_after_each))


def in_a_container(count: int) -> Iterator[str]:
    for number, text in enumerate(among_ordinary_lines(count, 2, 1)):
        second, fraction = divmod(number, 10_000)
        wrapper = f"2026-12-20T10:00:{second % 60:02d}.{fraction:04d}00000Z stderr F "
        yield wrapper + text[:-1].replace("\n", "\n" + wrapper) + "\n"


def deployed(count: int) -> Iterator[str]:
    """Dense envelopes inside log records, over a day. A new version starts every hour, and overlaps the last."""
    for number, envelope in enumerate(envelopes(count, None)):
        second = number * 86_400 // count
        version = max(0, second - RANDOM.randrange(600)) // 3600
        yield f'{{"level":"error","ts":{1797724800 + second},"version":"1.4.{version}","err":{envelope[:-1]}}}\n'


def new_keys(count: int) -> Iterator[str]:
    for number in range(count):
        error = {"type": "api", "subtype": f"kind_{number}", "message": "failed", f"key_{number}": 1}
        yield json.dumps({"ok": False, "error": error}) + "\n"


LAYOUTS: dict[str, Callable[[int], Iterator[str]]] = {
    "dense": lambda count: envelopes(count, None),
    "varied": varied,
    "vendors": vendors,
    "pretty": lambda count: among_ordinary_lines(count, 2, 1),
    "sparse": lambda count: among_ordinary_lines(count, None, 99),
    "cri": in_a_container,
    "deployed": deployed,
    "new-keys": new_keys,
    "unclosed-braces": lambda count: ('{"error":' * 30 + "\n" for _ in range(count)),
    "endless-line": lambda count: ('error {"a": "' + "x" * 300 for _ in range(count)),
}

if __name__ == "__main__":
    sys.stdout.writelines(LAYOUTS[sys.argv[1]](int(sys.argv[2])))
