"""Runs programs, and reads what they cost from the kernel."""

import http.client
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

TIMEOUT_SECONDS = 600


class Cost(NamedTuple):
    cpu_seconds: float
    peak_mib: float


def require(holds: bool, problem: str) -> None:
    if not holds:
        sys.exit(f"the benchmark is void: {problem}")


def wait_until(what: str, holds: Callable[[], bool], pause: float = 0.05) -> None:
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not holds():
        require(time.monotonic() < deadline, f"gave up waiting for {what}")
        time.sleep(pause)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def run_to_end(command: list[str | Path], out: IO[str] | None = None) -> Cost:
    process = subprocess.Popen(command, stdout=out or subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    require(process.returncode == 0, f"{command} exited with {process.returncode}")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


@contextmanager
def running(command: list[str | Path]) -> Iterator[int]:
    """Gives the process id, and stops the process afterwards."""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process.pid
        finally:
            process.terminate()


def memory_mib(pid: int, field: str) -> float:
    fields = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return int(fields[field].split()[0]) / 1024


def bytes_written(pid: int) -> int:
    """What the process has made the kernel write to disk, which is whole pages."""
    fields = dict(line.split(": ") for line in Path(f"/proc/{pid}/io").read_text().splitlines())
    return int(fields["write_bytes"])


def ask(api: http.client.HTTPConnection, method: str, route: str, body: str | None = None) -> bytes:
    api.request(method, route, body)
    answer = api.getresponse()
    require(answer.status == 200, f"{route} answered {answer.status}")
    return answer.read()


def is_ready(port: int) -> bool:
    try:
        return bool(ask(http.client.HTTPConnection("127.0.0.1", port), "GET", "/readyz"))
    except OSError:
        return False


def cost_so_far(pid: int) -> Cost:
    # The id of the process's CPU clock, as clock_getcpuclockid(3) makes it. It is finer than /proc's ticks.
    return Cost(time.clock_gettime(~pid << 3 | 2), memory_mib(pid, "VmHWM"))


@dataclass
class Bench:
    errd: Path
    directory: Path

    def corpus(self, layout: str, count: int) -> Path:
        """Made once and kept, by another process so that this one stays small."""
        path = self.directory / f"{layout}-{count}.log"
        if not path.exists():
            partial = path.with_suffix(".part")
            with partial.open("w") as out:
                maker = Path(__file__).with_name("corpora.py")
                subprocess.run([sys.executable, maker, layout, str(count)], stdout=out, check=True)
            partial.rename(path)
        return path

    def fresh(self, name: str) -> Path:
        path = self.directory / name
        shutil.rmtree(path, ignore_errors=True)
        path.mkdir()
        return path

    def ask(self, store: Path, *arguments: str) -> list[dict[str, Any]]:
        command: list[str | Path] = [self.errd, *arguments, "--data-dir", store, "--format", "json"]
        printed = subprocess.run(command, capture_output=True, check=False).stdout
        return [json.loads(line) for line in printed.splitlines()]

    def stored(self, store: Path) -> int:
        return sum(row["count"] for row in self.ask(store, "query", "--count-by", "verdict"))

    def ingest(self, corpus: Path, envelopes: int | None) -> tuple[Cost, Path]:
        """Runs errd with its defaults on a new store, and checks that it stored every envelope."""
        store = self.fresh("store")
        cost = run_to_end([self.errd, "run", "--once", "--data-dir", store, corpus])
        require(envelopes in (None, self.stored(store)), f"errd did not store {envelopes} records of {corpus}")
        return cost, store

    def daemon(self, store: Path, port: int, *paths: str) -> list[str | Path]:
        return [self.errd, "run", "--data-dir", store, "--listen", f"127.0.0.1:{port}", *paths]
