"""Other programs on the same corpora. None of them checks a contract, redacts or indexes."""

import os
import shutil
import urllib.request
from collections.abc import Callable
from pathlib import Path

from harness import Bench, Cost, cost_so_far, free_port, require, run_to_end, running, wait_until

Rival = Callable[[Bench, str, Path, int], Cost]
Section = tuple[str, list[tuple[str, object]]]

# The corpora that the rivals have a config for.
LAYOUTS = ("dense", "varied", "pretty", "sparse")


def installed() -> dict[str, Rival]:
    """FLUENT_BIT may name a binary that is not on the PATH."""
    known = [("Fluent Bit", fluent_bit, fluent_bit_binary()), ("mtail", mtail, shutil.which("mtail"))]
    return {name: rival for name, rival, binary in known if binary}


def mtail(bench: Bench, layout: str, corpus: Path, envelopes: int) -> Cost:
    """Counts envelopes by category and subtype. It parses no JSON, so it leans on the order of the keys."""
    directory = bench.fresh("mtail")
    program, report = directory / "count.mtail", directory / "report"
    program.write_text("counter envelopes by category, subtype\n" + MTAIL_RULES[layout == "pretty"])
    flags = ["--one_shot", "--one_shot_format=prometheus", "--logtostderr", "--address=127.0.0.1", "--port=0"]
    with report.open("w") as out:
        cost = run_to_end(["mtail", *flags, "--progs", program, "--logs", corpus], out)
    require(total(report.read_text()) == envelopes, "mtail did not count every envelope")
    return cost


MTAIL_RULES = {
    False: r"""/"type":"(?P<category>[a-z]+)","subtype":"(?P<subtype>[a-z_]+)"/ {
  envelopes[$category][$subtype]++
}
""",
    True: r"""hidden text category
/^    "type": "(?P<name>[a-z]+)"/ {
  category = $name
  stop
}
/^    "subtype": "(?P<subtype>[a-z_]+)"/ {
  envelopes[category][$subtype]++
}
""",
}


def fluent_bit_binary() -> str | None:
    return shutil.which(os.environ.get("FLUENT_BIT", "fluent-bit"))


def fluent_bit(bench: Bench, layout: str, corpus: Path, envelopes: int) -> Cost:
    """Counts envelopes by category and subtype, and appends them to a flat file."""
    directory, port = bench.fresh("fluent-bit"), free_port()
    appended = directory / "errors.log"
    with running(fluent_bit_command(layout, corpus, directory, port, flush_seconds=0.1)) as pid:
        # The last indented envelope waits in the multiline parser for a line that ends it.
        wait_until("Fluent Bit's count", lambda: scraped_total(port) >= envelopes - 1, pause=0.1)
        cost = cost_so_far(pid)
    with appended.open("rb") as lines:
        require(envelopes - 1 <= sum(1 for _ in lines) <= envelopes, "Fluent Bit did not append every envelope")
    return cost


def fluent_bit_command(layout: str, log: Path, directory: Path, port: int, flush_seconds: float) -> list[str | Path]:
    """Writes its config into `directory`, where it will also append to `errors.log`."""
    write_sections(directory / "parsers.conf", PARSERS)
    write_sections(directory / "main.conf", pipeline(layout, log, directory, port, flush_seconds))
    return [str(fluent_bit_binary()), "--config", directory / "main.conf"]


PARSERS: list[Section] = [
    ("PARSER", [("name", "envelope"), ("format", "json")]),
    (
        "MULTILINE_PARSER",
        [
            ("name", "indented"),
            ("type", "regex"),
            # With the default of 4 s it cuts envelopes in two while it catches up.
            ("flush_timeout", 60_000),
            ("rule", r'"start_state" "/^\{$/" "inside"'),
            ("rule", '"inside" "/^[ }]/" "inside"'),
        ],
    ),
]


def pipeline(layout: str, corpus: Path, directory: Path, port: int, flush_seconds: float) -> list[Section]:
    """Its fastest form for each layout: JSON is parsed only once a line is known to be an envelope."""
    tail: list[tuple[str, object]] = [("name", "tail"), ("tag", "log"), ("path", corpus), ("read_from_head", "on")]
    tail += [("file_cache_advise", "off"), ("buffer_chunk_size", "32k"), ("buffer_max_size", "32k")]
    has_only_envelopes = layout in ("dense", "varied")
    if has_only_envelopes:
        tail.append(("parser", "envelope"))
    elif layout == "pretty":
        tail.append(("multiline.parser", "indented"))
    select: list[Section] = [
        ("FILTER", [("name", "grep"), ("match", "log"), ("regex", 'log "ok": ?false')]),
        ("FILTER", [("name", "parser"), ("match", "log"), ("key_name", "log"), ("parser", "envelope")]),
    ]
    count: list[tuple[str, object]] = [("name", "log_to_metrics"), ("match", "log"), ("tag", "counts")]
    count += [("metric_mode", "counter"), ("metric_name", "envelopes"), ("metric_description", "by kind")]
    count += [("regex", "$error['type'] ."), ("flush_interval_sec", int(flush_seconds))]
    count += [("flush_interval_nsec", int(flush_seconds % 1 * 1e9))]
    count += [("add_label", f"{label} $error['{label}']") for label in ("type", "subtype")]
    append = [("name", "file"), ("match", "log"), ("path", directory), ("file", "errors.log"), ("format", "plain")]
    return [
        ("SERVICE", [("flush", flush_seconds), ("grace", 1), ("log_level", "warn"), ("parsers_file", "parsers.conf")]),
        ("INPUT", tail),
        *([] if has_only_envelopes else select),
        ("FILTER", count),
        ("OUTPUT", [("name", "prometheus_exporter"), ("match", "counts"), ("host", "127.0.0.1"), ("port", port)]),
        ("OUTPUT", list(append)),
    ]


def write_sections(path: Path, sections: list[Section]) -> None:
    blocks = (f"[{name}]\n" + "".join(f"    {key} {value}\n" for key, value in keys) for name, keys in sections)
    path.write_text("".join(blocks))


def scraped_total(port: int) -> float:
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics", timeout=10) as answer:
            return total(answer.read().decode())
    except OSError:
        return 0


def total(metrics: str) -> float:
    return sum(float(line.rpartition("} ")[2].split()[0]) for line in metrics.splitlines() if "envelopes{" in line)
