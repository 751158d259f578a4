"""The web server's client. `port` prints a free one, and `fetch PORT` gets the paths on stdin."""

import hashlib
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection

LOOPBACK = "127.0.0.1"
CLIENTS = 8


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as listener:
        return int(listener.getsockname()[1])


def _connect(port: int) -> HTTPConnection:
    deadline = time.monotonic() + 60
    while True:
        connection = HTTPConnection(LOOPBACK, port, timeout=60)
        try:
            connection.connect()
            return connection
        except ConnectionRefusedError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.005)


def fetch(port: int, paths: list[str]) -> str:
    digest = hashlib.sha256()
    with closing(_connect(port)) as connection:
        for path in paths:
            connection.request("GET", f"/{path}")
            response = connection.getresponse()
            if response.status != 200:
                raise OSError(f"{path}: the server answered {response.status}")
            digest.update(response.read())
    return digest.hexdigest()


def main() -> None:
    if sys.argv[1] == "port":
        print(free_port())
        return
    port, paths = int(sys.argv[2]), sys.stdin.read().split()
    with ThreadPoolExecutor(CLIENTS) as pool:
        # Each asks for every file, so the server's threads have the same ones open at once.
        for digest in pool.map(fetch, [port] * CLIENTS, [paths * 3] * CLIENTS):
            print(digest)


if __name__ == "__main__":
    main()
