"""Compares imported contracts with the jsonschema validator, on generated and mutated errors.

    agreement.py ERRD [--errors N] [--schema NAME] DOCUMENT...

Each error is judged twice: as a line of a log, where any of the document's error schemas may accept it, and as
the body of a response, where only those for its status may. It prints one line of counts for each:

    valid      both accept it
    invalid    both reject it
    unchecked  the validator rejects it only for keywords that the import lists as not checked
    unseen     the validator rejects it, and it has lost the keys by which errd would take it for an error
    missed     the validator rejects it for a keyword that was carried over, and errd accepts it
    stricter   the validator accepts it, and errd rejects it

It exits 1 if any error is missed or stricter.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import urllib.request
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Any

from documents import error_schemas, validator
from errors import generate, mutate

OUTCOMES = ["valid", "invalid", "unchecked", "unseen", "missed", "stricter"]
# The import lists the keywords for numbers and lengths under one word.
BOUNDS = re.compile(r"(min|max)(imum|Length)|exclusiveM")
# These entries of its list mean that anything at or below the field may pass.
WHOLE_FIELD = re.compile(r"members|oneOf or anyOf|\$ref")


@dataclass
class Case:
    error: dict[str, Any]
    status: int


def run(*command: str | Path, text: str = "") -> str:
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    if done.returncode > (0 if command[1] == "contract" else 1):
        sys.exit(f"{command} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def is_listed(problem: Any, unchecked: dict[str, str]) -> bool:
    """Whether the import said that it does not check what the validator complains of."""
    path = ""
    for step in problem.absolute_path:
        if WHOLE_FIELD.search(unchecked.get(path or "(top level)", "")):
            return True
        path += "[]" if isinstance(step, int) else ("." if path else "") + re.sub(r"([.\[\\])", r"\\\1", step)
    listed = unchecked.get(path or "(top level)", "")
    if WHOLE_FIELD.search(listed):
        return True
    if problem.validator in ("oneOf", "anyOf"):
        # With no context, the value fits several branches of a `oneOf`, which errd documents as passing.
        branches: dict[int, bool] = {}
        for inner in problem.context:
            branch = inner.relative_schema_path[0]
            branches[branch] = branches.get(branch, True) and is_listed(inner, unchecked)
        return not branches or any(branches.values())
    # The validator reports a value that breaks `additionalProperties` by the value's own keyword.
    others = {"additionalProperties", "patternProperties", "then", "else"} & set(problem.absolute_schema_path)
    if others and any(word in " ".join(unchecked.values()) for word in [*others, "if"]):
        return True
    return problem.validator in listed or bool(BOUNDS.match(problem.validator) and "bounds" in listed)


def outcome(problems: list[list[Any]], record: Any, unchecked: dict[str, str]) -> str:
    """`problems` has the validator's complaints under each schema that the error may fit."""
    findings = [found for found in (record or {}).get("findings", []) if found["level"] != "info"]
    # A leak is found in any error, whatever its contract says.
    is_rejected = any(found["rule"] != "secret_leak" for found in findings)
    if any(not own for own in problems):
        return "stricter" if is_rejected else "valid"
    if is_rejected:
        return "invalid"
    if any(all(is_listed(problem, unchecked) for problem in own) for own in problems):
        return "unchecked"
    return "missed" if record else "unseen"


def lines(cases: list[Case]) -> str:
    return "".join(json.dumps(case.error) + "\n" for case in cases)


def records_in_log(errd: str, contract: Path, cases: list[Case]) -> list[Any]:
    output = run(errd, "check", "--contract", contract, "--format", "json", text=lines(cases))
    by_line = {record["context"]["line"]: record for record in map(json.loads, output.splitlines())}
    return [by_line.get(index + 1) for index in range(len(cases))]


def records_in_responses(errd: str, contract: Path, cases: list[Case]) -> list[Any]:
    store = ["--data-dir", str(contract.parent / "data")]
    command = [errd, "run", "--listen", "127.0.0.1:0", "--contract", str(contract), *store]
    log = contract.parent / "errd.log"
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdin=subprocess.DEVNULL, text=True) as daemon:
        try:
            assert daemon.stderr
            url = next(found[0] for line in daemon.stderr if (found := re.search(r"http://127\.0\.0\.1:\d+", line)))
            # The daemon logs each drift, and would wait on a full pipe.
            with log.open("w") as sink:
                drain = subprocess.Popen(["cat"], stdin=daemon.stderr, stdout=sink)
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            for status in {case.status for case in cases}:
                # An empty line stands for each error of another status, so that line numbers identify them.
                body = "".join(lines([case]) if case.status == status else "\n" for case in cases)
                opener.open(f"{url}/api/v1/envelopes?status={status}", body.encode()).close()
            output = run(errd, "query", "--format", "json", "--limit", "0", *store)
        finally:
            daemon.terminate()
    drain.wait()
    by_line = {record["context"]["line"]: record for record in map(json.loads, output.splitlines())}
    return [by_line.get(index + 1) for index in range(len(cases))]


def make_cases(schemas: dict[str, set[str]], count: int) -> list[Case]:
    random = Random(1)
    cases = []
    for index in range(count):
        uri = random.choice(list(schemas))
        error = generate([uri], random)
        status = random.choice(sorted(schemas[uri])).replace("default", "599").replace("xx", "98")
        if isinstance(error, dict):
            cases.append(Case(mutate(error, random) if index % 3 else error, int(status)))
    return cases


def compare(errd: str, document: Path, chosen: str | None, count: int, directory: Path) -> bool:
    contract = directory / "api.toml"
    contract.write_text(run(errd, "contract", "import", document, *(["--schema", chosen] if chosen else [])))
    run(errd, "contract", "lint", contract)
    unchecked = dict(re.findall(r"^#   (.+?): (.*)$", contract.read_text(), re.MULTILINE))
    root = document.resolve().as_uri()
    schemas = error_schemas(root, chosen)
    validators = {uri: validator(root, uri) for uri in schemas}
    cases = make_cases(schemas, count)
    problems = [{uri: list(own.iter_errors(case.error)) for uri, own in validators.items()} for case in cases]

    agrees = True
    for mode, find_records in [("log", records_in_log), ("response", records_in_responses)]:
        counts: Counter[str] = Counter()
        for case, by_schema, record in zip(cases, problems, find_records(errd, contract, cases), strict=True):
            covering = {str(case.status), f"{case.status // 100}xx", "default"}
            relevant = [own for uri, own in by_schema.items() if mode == "log" or schemas[uri] & covering]
            result = outcome(relevant, record, unchecked)
            counts[result] += 1
            if result in ("missed", "stricter") and counts[result] <= 2:
                findings = [found["message"] for found in (record or {}).get("findings", [])]
                reasons = [(problem.json_path, problem.message[:80]) for problem in min(relevant, key=len)]
                print(f"{result}: {case} as {record['shape']}: {findings} {reasons}"[:900], file=sys.stderr)
        print(
            json.dumps({"document": document.name, "as": mode, **{name: counts[name] for name in OUTCOMES}}), flush=True
        )
        agrees = agrees and counts["missed"] + counts["stricter"] == 0
    return agrees


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("errd")
    parser.add_argument("documents", nargs="+", type=Path)
    parser.add_argument("--errors", type=int, default=600, help="how many to make for each document")
    parser.add_argument("--schema", help="passed on to the import")
    arguments = parser.parse_args()
    results = []
    for document in arguments.documents:
        with tempfile.TemporaryDirectory() as directory:
            results.append(compare(arguments.errd, document, arguments.schema, arguments.errors, Path(directory)))
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
