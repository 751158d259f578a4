"""A folder served as a read-only bucket on loopback, to count requests to a large store."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

_KEYS_A_PAGE = 1000
_DATE = "2020-01-01T00:00:00Z"


def _listing(folder: Path, first: int) -> bytes:
    names = sorted(os.listdir(folder))
    end = first + _KEYS_A_PAGE
    body = "".join(
        f"<Contents><Key>{name}</Key><Size>{(folder / name).stat().st_size}</Size>"
        f"<LastModified>{_DATE}</LastModified></Contents>"
        for name in names[first:end]
    )
    if end < len(names):
        body += f"<NextContinuationToken>{end}</NextContinuationToken>"
    return f"<ListBucketResult>{body}</ListBucketResult>".encode()


@contextmanager
def served(folder: Path) -> Iterator[tuple[str, list[str]]]:
    """The endpoint, and the requests so far."""
    requests: list[str] = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            requests.append(self.path)
            url = urlsplit(self.path)
            if url.query:
                first = parse_qs(url.query).get("continuation-token", ["0"])[0]
                self.send_response(200)
                return self.send_body(_listing(folder, int(first)))
            path = folder / url.path.rpartition("/")[2]
            start, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
            with path.open("rb") as file:
                data = os.pread(file.fileno(), last + 1 - start, start)
            self.send_response(206)
            span = f"bytes {start}-{start + len(data) - 1}/{path.stat().st_size}"
            self.send_header("Content-Range", span)
            self.send_body(data)

        def send_body(self, body: bytes) -> None:
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *arguments: object) -> None:
            """The requests are counted, not printed."""

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", requests
        finally:
            server.shutdown()
