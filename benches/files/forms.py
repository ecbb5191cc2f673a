#!/usr/bin/env python3
"""Measures what ten times the input costs in each form that errd unwraps, also when the input is made to hurt."""

import argparse
import bz2
import csv
import gzip
import io
import json
import lzma
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from corpora import envelopes
from harness import Cost, require

COUNTS = (5_000, 50_000)
ROUNDS = 3
# A linear cost gives 10, and a quadratic one 100.
MOST_GROWTH = 20
# Shorter times are mostly the start of the process, and are too coarse to divide by.
LEAST_SECONDS = 0.02


class Form(NamedTuple):
    texts: Callable[[int], Iterable[str]]
    has_envelopes: bool = True
    compress: Callable[[bytes], bytes] = bytes


def lines(count: int) -> Iterator[str]:
    for envelope in envelopes(count, 2):
        yield from envelope.splitlines()


def shipper_records(count: int) -> Iterator[str]:
    for number, line in enumerate(lines(count)):
        yield json.dumps({"date": 1797760800 + number / 1000, "log": line, "file": "sync.log"}) + "\n"


def newest_first(count: int) -> Iterator[str]:
    return reversed(list(shipper_records(count)))


def export(count: int) -> Iterator[str]:
    yield '{"events":['
    yield from (record.rstrip() + "," for record in shipper_records(count))
    yield "{}]}\n"


def csv_file(texts: Iterable[str]) -> Iterator[str]:
    out = io.StringIO()
    rows = csv.writer(out)
    rows.writerow(["timestamp", "message"])
    rows.writerows([1797760800000 + number, text] for number, text in enumerate(texts))
    yield out.getvalue()


def node_literals(count: int) -> Iterator[str]:
    for envelope in envelopes(count, 2):
        members = (line.replace('"', "", 2) if '":' in line else line for line in envelope.splitlines())
        yield "\n".join(members).replace('"', "'") + "\n"


def repeated(unit: str, start: str = "") -> Form:
    """Input with no envelope, about as large as the others."""
    return Form(lambda count: [start, unit * (count * 400 // len(unit))], has_envelopes=False)


def open_writers(count: int) -> Iterator[str]:
    return (json.dumps({"host": number, "message": "{"}) + "\n" for number in range(count * 10))


def zstd(data: bytes) -> bytes:
    return subprocess.run(["zstd", "-c"], input=data, capture_output=True, check=True).stdout


def indented(count: int) -> Iterator[str]:
    return envelopes(count, 2)


FORMS = {
    "shipper records": Form(shipper_records),
    "shipper records, newest first": Form(newest_first),
    "one export": Form(export),
    "CSV, an envelope in each cell": Form(lambda count: csv_file(indented(count))),
    "CSV, a line in each row": Form(lambda count: csv_file(lines(count))),
    "single-quoted strings": Form(lambda count: (f"stderr={text.encode()!r}\n" for text in indented(count))),
    "Python literals": Form(lambda count: (f"failed: {json.loads(text)}\n" for text in indented(count))),
    "Node literals": Form(node_literals),
    "gzip": Form(indented, compress=gzip.compress),
    "zstd": Form(indented, compress=zstd),
    "xz": Form(indented, compress=lambda data: lzma.compress(data, preset=1)),
    "bzip2": Form(indented, compress=bz2.compress),
    "writers that never close": Form(open_writers, has_envelopes=False),
    "records that only open": repeated('{"message":"\\"error\\": {"}\n', '{"message":"{"}\n'),
    "records that only close": repeated('{"message":"}"}\n'),
    "fragments that never end": repeated('{"_p":"P","log":"{\\"error\\":\\"x"}\n'),
    "an export that only nests": repeated('{"events":['),
    "an export of deep items": repeated('{"a":[' * 28 + '{"message":"error"}' + "]}" * 28 + ",", '{"events":['),
    "an export with an endless string": repeated("error ", '{"events":[{"message":"'),
    "a CSV cell that never closes": repeated('  ""error"": ""x"",\n', 'timestamp,message\n1,"{\n'),
    "CSV cells that only open": repeated('1,"{""error"":{\n'),
    "CSV cells that only open, on one line": repeated('"{""error"":'),
    "a single quote that never closes": repeated('{\\n "error": ', "stderr='"),
    "single quotes on long lines": repeated("'{\"error\":\\n' " * 10_000 + "\n"),
    "a string in endless pieces": repeated("  '  \"error\": 1,\\n' +\n", "'{\\n' +\n"),
    "Python literals that only nest": repeated("{'error': " * 10_000 + "\n"),
    "Python literals that never close": repeated("{'error': 'x " * 10_000 + "\n"),
    "Node literals that only nest": repeated("  error: {\n", "{\n"),
    "a Node literal that never closes": repeated("  error: 'x',\n", "{\n"),
    "gzip of one endless line": repeated("error {")._replace(compress=gzip.compress),
}


def check(errd: Path, log: Path, expected: int | None) -> Cost:
    """User CPU time and peak memory. The records are counted as they are printed."""
    # GNU time starts errd, because a process's peak memory starts at its parent's, and Python's is larger.
    usage = log.with_name("usage")
    command: list[str | Path] = ["time", "--format", "%U %M", "--output", usage]
    command += [errd, "check", "--fail-on", "never", "--format", "json", log]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        records = sum(b'"contract":"lark-cli"' in line for line in process.stdout or [])
    require(process.returncode == 0, f"{command} exited with {process.returncode}")
    require(expected in (None, records), f"errd found {records} envelopes, and not {expected}")
    seconds, kib = usage.read_text().split()
    return Cost(float(seconds), int(kib) / 1024)


def measure(errd: Path, name: str, count: int, log: Path) -> Cost:
    form = FORMS[name]
    log.write_bytes(form.compress("".join(form.texts(count)).encode()))
    return min(check(errd, log, count if form.has_envelopes else None) for _ in range(ROUNDS))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("errd", type=Path, help="a release build")
    parser.add_argument("words", nargs="*", help="measure only the forms whose names have one of these")
    arguments = parser.parse_args()
    names = [name for name in FORMS if any(word in name for word in arguments.words or [""])]
    too_steep = []
    with tempfile.TemporaryDirectory() as directory:
        log = Path(directory) / "input"
        for name in names:
            small, large = (measure(arguments.errd.resolve(), name, count, log) for count in COUNTS)
            growth = large.cpu_seconds / max(small.cpu_seconds, LEAST_SECONDS)
            print(
                f"{name}: {small.cpu_seconds:.2f} s to {large.cpu_seconds:.2f} s,"
                f" {small.peak_mib:.0f} MiB to {large.peak_mib:.0f} MiB, for {log.stat().st_size / 1e6:.0f} MB",
                flush=True,
            )
            if growth > MOST_GROWTH:
                too_steep.append(name)
    if too_steep:
        raise SystemExit(f"not linear: {'; '.join(too_steep)}")


if __name__ == "__main__":
    main()
