"""Serves chdb, a current ClickHouse in a library, over as much of the HTTP interface as errd uses.

Usage: chdb_http.py PORT SESSION
"""

import gzip
import importlib
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

# Imported by name, since chdb has no type annotations.
SESSION = importlib.import_module("chdb.session").Session(sys.argv[2])
ONE_AT_A_TIME = threading.Lock()


def run(parameters: dict[str, str], body: str) -> bytes:
    """Applies the URL's settings too, so that a name this release does not know is an error."""
    statement = f"{parameters.pop('query', '')}\n{body}".strip()
    parameters.pop("wait_end_of_query", None)
    with ONE_AT_A_TIME:
        for name, value in parameters.items():
            SESSION.query(f"SET {name} = '{value}'")
        output = "JSONCompact" if statement.endswith("FORMAT JSONCompact") else "TabSeparatedRaw"
        return bytes(SESSION.query(statement, output).bytes())


class Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.answer(200, b"Ok.\n")

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["Content-Length"]))
        if self.headers["Content-Encoding"] == "gzip":
            body = gzip.decompress(body)
        try:
            self.answer(200, run(dict(parse_qsl(urlsplit(self.path).query)), body.decode()))
        except RuntimeError as error:
            self.answer(500, str(error).encode())

    def answer(self, status: int, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


class Server(ThreadingHTTPServer):
    request_queue_size = 64


Server(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
