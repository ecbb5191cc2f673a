"""Reads from errd with a Loki client library, and prints what the library understood as JSON."""

import json
import sys

from loki_reader_core import LokiClient, LokiQueryError

url, token = sys.argv[1:]
client = LokiClient(url)
client.session.trust_env = False
client.session.headers["Authorization"] = f"Bearer {token}"


def ids(result):
    lines = [entry.message for stream in result.streams for entry in stream.entries]
    return sorted(json.loads(line)["request_ids"][0] for line in lines)


def totals(result):
    return {series.labels["level"]: sum(sample.value for sample in series.samples) for series in result.metric_series}


try:
    client.query('{service="sync"} | logfmt')
    refusal = None
except LokiQueryError as error:
    refusal = str(error)

understood = {
    "labels": client.get_labels(),
    "subtypes": client.get_label_values("subtype"),
    "levels": sorted(labels["level"] for labels in client.get_series(['{service="sync"}'])),
    "by_id": ids(client.query('{request_id="B"}')),
    # The library finds the labels for these two by itself, from label values and series.
    "warnings": ids(client.query(app="sync", severity="warn")),
    "instant": totals(client.query('sum(count_over_time({service="sync"}[1h])) by (level)')),
    # The default step for an hour is 14 seconds.
    "range": totals(client.query('sum(count_over_time({service="sync"}[14s])) by (level)', since_hours=1)),
    "refusal": refusal,
}
print(json.dumps(understood))
