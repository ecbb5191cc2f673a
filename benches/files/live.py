"""What it costs to follow a log that grows a line at a time, which is how a sidecar spends its life."""

import http.client
import itertools
import json
import random
import time
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import rivals
from harness import Bench, ask, bytes_written, cost_so_far, free_port, is_ready, require, running, wait_until

# The corpus and the lines a second of each run.
RUNS = [("dense", 20), ("dense", 500), ("sparse", 100), ("sparse", 2000)]
LINES_TO_EACH_ENVELOPE = {"dense": 1, "sparse": 100}
SECONDS = 40
# Start-up work is over by then, and so is the work that the last line causes.
SETTLE_SECONDS = 2
VISIBILITY_PROBES = 20


def live(bench: Bench) -> None:
    """errd and Fluent Bit follow one file at the same time, so both meet the same noise from the machine."""
    if not rivals.fluent_bit_binary():
        print("Fluent Bit is not installed, so errd is measured alone")
    for layout, rate in RUNS:
        follow(bench, layout, rate)
    visibility(bench)


def follow(bench: Bench, layout: str, rate: int) -> None:
    envelopes = rate * SECONDS // LINES_TO_EACH_ENVELOPE[layout]
    lines = bench.corpus(layout, envelopes).read_bytes().splitlines(keepends=True)
    log = bench.fresh("live") / "app.log"
    store = bench.fresh("store")
    port = free_port()
    rival_port = free_port()
    with ExitStack() as stack:
        out = stack.enter_context(log.open("ab", buffering=0))
        pids = {"errd": stack.enter_context(running(bench.daemon(store, port, str(log))))}
        if rivals.fluent_bit_binary():
            command = rivals.fluent_bit_command(layout, log, bench.fresh("fluent-bit"), rival_port, flush_seconds=1)
            pids["Fluent Bit"] = stack.enter_context(running(command))
        wait_until("errd", lambda: is_ready(port))
        time.sleep(SETTLE_SECONDS)

        cpu_before = {name: cost_so_far(pid).cpu_seconds for name, pid in pids.items()}
        written_before = bytes_written(pids["errd"])
        write_steadily(out, lines, rate)
        time.sleep(SETTLE_SECONDS)
        cpu = {name: cost_so_far(pid).cpu_seconds - cpu_before[name] for name, pid in pids.items()}
        written = bytes_written(pids["errd"]) - written_before

        require(bench.stored(store) == envelopes, "errd did not store every envelope in time")
        if "Fluent Bit" in pids:
            wait_until("Fluent Bit's count", lambda: rivals.scraped_total(rival_port) == envelopes)

    report = f"{layout} at {rate} lines a second: errd {cpu['errd'] / SECONDS:.3%} of a core"
    report += f", writes {written / log.stat().st_size:.1f} times its input"
    if "Fluent Bit" in cpu:
        report += (
            f"; Fluent Bit {cpu['Fluent Bit'] / SECONDS:.3%}: {cpu['Fluent Bit'] / cpu['errd']:.1f} times errd's CPU"
        )
    print(report, flush=True)


def write_steadily(out: BinaryIO, lines: list[bytes], rate: int) -> None:
    start = time.monotonic()
    for number, line in enumerate(lines):
        time.sleep(max(0, start + number / rate - time.monotonic()))
        out.write(line)


def visibility(bench: Bench) -> None:
    """The longest time from writing an envelope until a lookup finds it."""
    log = bench.fresh("live") / "app.log"
    port = free_port()
    pauses = random.Random(3)
    delays = []
    with log.open("ab", buffering=0) as out, running(bench.daemon(bench.fresh("store"), port, str(log))):
        wait_until("errd", lambda: is_ready(port))
        for line in first_lines(bench.corpus("dense", 100), VISIBILITY_PROBES):
            # Writing at once after a commit is the worst case, so half of the probes do.
            time.sleep(pauses.choice([0, pauses.random()]))
            delays.append(time_until_found(out, line, port))
    print(f"a record is found at most {max(delays):.2f} s after its line is written, in {len(delays)} tries")


def first_lines(path: Path, count: int) -> list[bytes]:
    with path.open("rb") as lines:
        return list(itertools.islice(lines, count))


def time_until_found(out: BinaryIO, line: bytes, port: int) -> float:
    log_id = json.loads(line)["error"]["log_id"]
    api = http.client.HTTPConnection("127.0.0.1", port)
    start = time.monotonic()
    out.write(line)
    wait_until(log_id, lambda: log_id.encode() in ask(api, "GET", f"/api/v1/records?request_id={log_id}"), pause=0.01)
    return time.monotonic() - start
