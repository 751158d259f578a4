"""moto's server on loopback, behind a layer that counts requests and injects faults.

Prints its port, and ends when its standard input does.
"""

import json
import logging
import os
import sys
import threading
import time

from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response


class Observed:
    def __init__(self, application):
        self.application = application
        self.lock = threading.Lock()
        self.log = []
        self.fault = {}
        self.active = 0

    @Request.application
    def __call__(self, request):
        if request.path == "/_test/log":
            with self.lock:
                log, self.log = self.log, []
            return Response(json.dumps(log))
        if request.path == "/_test/idle":
            while self.active:
                time.sleep(0.01)
            return Response()
        if request.path == "/_test/fault":
            self.fault = json.loads(request.get_data())
            return Response()
        with self.lock:
            self.active += 1
            entry = {"method": request.method, "time": time.monotonic(), "active": self.active}
            entry["sent"] = 0
            entry["signed"] = request.headers.get("Authorization", "")
            entry["url"] = f"http://{request.host}{request.environ['REQUEST_URI']}"
            self.log.append(entry)
            fault = self.fault
            applies = fault.get("method") in (request.method, "*") and fault["count"] > 0
            if applies:
                fault["count"] -= 1
        try:
            response = self.answer(request, fault if applies else {})
            entry["sent"] = response.content_length or 0
            return response
        finally:
            with self.lock:
                self.active -= 1

    def answer(self, request, fault):
        time.sleep(fault.get("delay", 0))
        if fault.get("status"):
            request.get_data()
            return Response(fault["body"], fault["status"])
        return Response.from_app(self.application, request.environ, buffered=True)


if __name__ == "__main__":
    logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
    observed = Observed(DomainDispatcherApplication(create_backend_app))
    tls = tuple(sys.argv[1:]) or None
    server = make_server("127.0.0.1", 0, observed, threaded=True, ssl_context=tls)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(server.port, flush=True)
    sys.stdin.read()
    os._exit(0)
