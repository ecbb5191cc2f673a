#!/usr/bin/env python3
"""Measures errd on files, beside the rivals that are installed, and checks every count."""

import argparse
import http.client
import itertools
import json
import os
import random
import socket
import statistics
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import rivals
from harness import (
    Bench,
    Cost,
    ask,
    cost_so_far,
    free_port,
    is_ready,
    memory_mib,
    require,
    run_to_end,
    running,
    wait_until,
)
from live import live

ROOT = Path(__file__).resolve().parents[2]
SIZES = {
    "dense": 1_000_000,
    "varied": 1_000_000,
    "pretty": 300_000,
    "sparse": 30_000,
    "cri": 300_000,
    "vendors": 200_000,
}
ROUNDS = 5
LARGE = 10_000_000
IDLE_SECONDS = 30
TRICKLE = 20_000
COMMITS = 1_000_000


def median(costs: list[Cost]) -> Cost:
    return Cost(statistics.median(cost.cpu_seconds for cost in costs), max(cost.peak_mib for cost in costs))


def speed(bench: Bench) -> None:
    """CPU on each corpus. Runs are interleaved, since a shared machine's speed wanders."""
    others = rivals.installed()
    if not others:
        print("no rival is installed; put fluent-bit or mtail on the PATH")
    seconds = {}
    for layout, count in SIZES.items():
        corpus = bench.corpus(layout, count)
        ours: list[Cost] = []
        theirs: dict[str, list[Cost]] = {name: [] for name in others if layout in rivals.LAYOUTS}
        for _ in range(ROUNDS):
            ours.append(bench.ingest(corpus, count)[0])
            for name, costs in theirs.items():
                costs.append(others[name](bench, layout, corpus, count))
        seconds[layout], peak = median(ours)
        print(f"{layout}: errd {seconds[layout]:.2f} s, {peak:.0f} MiB", end="")
        for name, costs in theirs.items():
            cpu, peak = median(costs)
            print(f"; {name} {cpu:.2f} s, {peak:.0f} MiB: {cpu / seconds[layout]:.1f} times errd's CPU", end="")
        print()
    print(f"cri takes {seconds['cri'] / seconds['pretty']:.2f} times the CPU of pretty")


def scale(bench: Bench) -> None:
    """Memory, disk, restart and lookup with a large store."""
    for count in (LARGE // 10, LARGE):
        corpus = bench.corpus("dense", count)
        cost, store = bench.ingest(corpus, count)
        size = bytes_under(store)
        print(f"{count} records: {cost.cpu_seconds:.2f} s, {cost.peak_mib:.0f} MiB, {size / count:.1f} bytes each")
    ids = sample_ids(corpus, 2000)
    print(f"errd query with no daemon: {percentiles(ids[:200], lambda id: query(bench, store, id))}")
    port, started = free_port(), time.perf_counter()
    with running(bench.daemon(store, port, str(corpus))):
        wait_until("errd", lambda: is_ready(port), pause=0.002)
        print(f"ready after a restart: {(time.perf_counter() - started) * 1000:.0f} ms")
        api = http.client.HTTPConnection("127.0.0.1", port)
        with socket.create_connection(("127.0.0.1", port)) as connection:
            print(f"lookup by API: {percentiles(ids, lambda id: look_up(connection, id))}")
        print(f"errd query through the daemon: {percentiles(ids[:200], lambda id: query(bench, store, id))}")
        print(f"the page's overview: {percentiles(ids[:50], lambda _: ask(api, 'GET', '/api/v1/overview'))}")


def issues(bench: Bench) -> None:
    """`errd issues` and a count by version, on a large store whose records carry versions."""
    count = int(os.environ.get("ERRD_BENCH_RECORDS", LARGE))
    store, port = bench.ingest(bench.corpus("deployed", count), count)[1], free_port()
    questions = [["issues"], ["query", "--count-by", "version"]]
    listed, versions = (bench.ask(store, *question) for question in questions)
    require(sum(row["count"] for row in listed) == count, "the issues do not add up")
    require(sum(row["count"] for row in versions if row["value"]) == count, "not every record has a version")
    print(f"{count} records in {len(listed)} issues and {len(versions)} versions")

    def time_questions(way: str) -> None:
        for question in map(" ".join, questions):
            times = percentiles([question] * 100, lambda it: run_to_end([bench.errd, *it.split(), "--data-dir", store]))
            print(f"errd {question} {way}: {times}")

    time_questions("with no daemon")
    with running(bench.daemon(store, port)):
        wait_until("errd", lambda: is_ready(port))
        time_questions("through the daemon")


def trickle(bench: Bench) -> None:
    """Disk for records that came one a commit, once their segments are sealed."""
    store, port = bench.fresh("store"), free_port()
    # A small store has small segments, so a short trickle seals several.
    config = bench.fresh("trickle") / "errd.toml"
    config.write_text('[retention]\nmax_size = "16MiB"\n')
    with running([*bench.daemon(store, port), "--config", config]), bench.corpus("dense", TRICKLE).open() as lines:
        wait_until("errd", lambda: is_ready(port))
        api = http.client.HTTPConnection("127.0.0.1", port)
        for line in lines:
            ask(api, "POST", "/api/v1/envelopes", line)
    require(bench.stored(store) == TRICKLE, "errd did not store the whole trickle")
    report = bench.ask(store, "store", "verify")[0]
    size, records = report["sealed_bytes"], report["sealed_records"]
    print(f"a trickle, sealed: {size / records:.1f} bytes each of {records} records")


def levelling(bench: Bench) -> None:
    """Memory and the catalog's size over a million commits of one record and one idempotency key."""
    store, port = bench.fresh("store"), free_port()
    envelopes = itertools.cycle(bench.corpus("dense", TRICKLE).read_text().splitlines())
    with running(bench.daemon(store, port)) as pid:
        wait_until("errd", lambda: is_ready(port))
        with socket.create_connection(("127.0.0.1", port)) as connection:
            for number, body in zip(range(1, COMMITS + 1), envelopes, strict=False):
                head = f"POST /api/v1/envelopes HTTP/1.1\r\nIdempotency-Key: {number}\r\nContent-Length: {len(body)}"
                exchange(connection, head, body, ending=b"]}\n")
                if number % (COMMITS // 10) == 0:
                    memory, catalog = memory_mib(pid, "VmRSS"), bytes_under(store / "catalog") / 2**20
                    print(f"after {number} commits: {memory:.1f} MiB resident, catalog {catalog:.1f} MiB", flush=True)
    require(bench.stored(store) == COMMITS, "errd did not store the whole trickle")


def idle(bench: Bench) -> None:
    logs, store, port = bench.fresh("idle"), bench.fresh("store"), free_port()
    for number, line in enumerate(bench.corpus("dense", 100).read_text().splitlines(keepends=True)):
        (logs / f"{number}.log").write_text(line)
    with running(bench.daemon(store, port, f"{logs}/*.log")) as pid:
        wait_until("100 records", lambda: is_ready(port) and bench.stored(store) == 100)
        time.sleep(IDLE_SECONDS / 2)
        before = cost_so_far(pid).cpu_seconds
        time.sleep(IDLE_SECONDS)
        share = (cost_so_far(pid).cpu_seconds - before) / IDLE_SECONDS
        private = memory_mib(pid, "RssAnon")
        resident = memory_mib(pid, "VmRSS")
        print(f"idle, following 100 files: {private:.1f} MiB private, {resident:.1f} resident, {share:.2%} of a core")


def growth(bench: Bench) -> None:
    """What ten times the input costs, also when it is made to hurt."""
    for layout, has_envelopes in {
        "dense": True,
        "new-keys": True,
        "unclosed-braces": False,
        "endless-line": False,
    }.items():
        costs: dict[int, list[Cost]] = {100_000: [], 1_000_000: []}
        for _ in range(ROUNDS):
            for count, runs in costs.items():
                runs.append(bench.ingest(bench.corpus(layout, count), count if has_envelopes else None)[0])
        small, large = map(median, costs.values())
        print(
            f"ten times {layout}: {large.cpu_seconds / small.cpu_seconds:.1f} times the CPU, {large.peak_mib:.0f} MiB"
        )


def sample_ids(corpus: Path, count: int) -> list[str]:
    dice, ids = random.Random(2), []
    with corpus.open("rb") as log:
        for _ in range(count):
            log.seek(dice.randrange(corpus.stat().st_size - 2000))
            log.readline()
            ids.append(json.loads(log.readline())["error"]["log_id"])
    return ids


def percentiles(ids: list[str], look: Callable[[str], object]) -> str:
    times = []
    for id in ids:
        started = time.perf_counter()
        look(id)
        times.append((time.perf_counter() - started) * 1000)
    return f"p50 {statistics.median(times):.2f} ms, p99 {statistics.quantiles(times, n=100)[98]:.2f} ms"


def exchange(connection: socket.socket, head: str, body: str, ending: bytes) -> bytes:
    """One request on a bare socket, since http.client would take a good part of the time itself."""
    connection.sendall(f"{head}\r\nHost: 127.0.0.1\r\n\r\n{body}".encode())
    answer = b""
    while not answer.endswith(ending):
        answer += (part := connection.recv(65536))
        require(part != b"" and answer.startswith(b"HTTP/1.1 200"), f"{head} failed")
    return answer


def look_up(connection: socket.socket, id: str) -> None:
    answer = exchange(connection, f"GET /api/v1/records?request_id={id} HTTP/1.1", "", ending=b'"next":null}')
    require(id.encode() in answer, f"{id} was not found")


def bytes_under(directory: Path) -> int:
    return sum(file.stat().st_size for file in directory.rglob("*") if file.is_file())


def query(bench: Bench, store: Path, id: str) -> None:
    run_to_end([bench.errd, "query", "--data-dir", store, "--log-id", id])


def main() -> None:
    parts = {part.__name__: part for part in (speed, live, scale, issues, trickle, levelling, idle, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)} (default: all)")
    parser.add_argument("--errd", type=Path, help="the binary (default: build the release)")
    parser.add_argument("--dir", type=Path, default=ROOT / "target/bench", help="for 10 GB of corpora and stores")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no part is named {', '.join(unknown)}")
    if not arguments.errd:
        subprocess.run(["cargo", "build", "--release", "--locked"], cwd=ROOT, check=True)
    os.makedirs(arguments.dir, exist_ok=True)
    bench = Bench((arguments.errd or ROOT / "target/release/errd").resolve(), arguments.dir.resolve())
    for name in arguments.parts or parts:
        parts[name](bench)


if __name__ == "__main__":
    main()
