"""A UM-Bridge server on loopback, for the releases' commands and programs.

The archives hold answers of its model `forward`, so that model must stay as it is.
"""

import json
import math
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread


def forward(inputs, config):
    """The sum of two inputs, and its exponential with a relative error of 1/n²."""
    total = sum(inputs)
    return [total, math.exp(total) * (1 + config.get("n", math.inf) ** -2)]


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        self.answer({"protocolVersion": 1.0, "models": ["forward"]})

    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.path == "/Evaluate":
            self.answer({"output": [forward(request["input"][0], request["config"])]})
        else:
            self.answer({"support": {"Evaluate": True}, "inputSizes": [2], "outputSizes": [2]})

    def answer(self, content):
        body = json.dumps(content).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def serving():
    """Serve on a free port, and give the URL."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
