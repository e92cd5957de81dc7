"""Serves a folder on loopback as a slow web server or bucket would, and counts what is asked of it."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, unquote, urlsplit

# In place of a status: half of the body is sent, and the connection is closed.
CUT = 0


class Server(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, folder: Path, delay: float) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.root = f"http://127.0.0.1:{self.server_port}"
        self.folder = folder
        # The seconds that each answer takes.
        self.delay = delay
        # From a path and a range to the status that is sent in place of the right answer, if any is.
        self.fault: Callable[[str, str], int | None] = lambda *_: None
        self.fault_headers: dict[str, str] = {}
        self.has_ranges = True
        self.paths: list[str] = []
        self.bytes_sent = 0
        self.under_way = self.most_at_once = 0
        self.counting = threading.Lock()

    def handle_error(self, *_: object) -> None:
        """A client that has met an error hangs up on its other requests."""


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Server

    def do_GET(self) -> None:
        server, url = self.server, urlsplit(self.path)
        path, asked = unquote(url.path).lstrip("/"), self.headers.get("Range", "")
        with server.counting:
            server.paths.append(path)
            server.under_way += 1
            server.most_at_once = max(server.most_at_once, server.under_way)
        time.sleep(server.delay)
        fault = server.fault(path, asked)
        status, body, headers = (
            (fault, b"", server.fault_headers) if fault else self.answer(server.folder / path, asked, url.query)
        )
        with server.counting:
            server.under_way -= 1
            server.bytes_sent += len(body)
        self.send_response(status)
        for name, value in {**headers, "Content-Length": str(len(body))}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == CUT else body)
        self.close_connection = fault == CUT

    def answer(self, file: Path, asked: str, query: str) -> tuple[int, bytes, dict[str, str]]:
        if "list-type" in query:
            prefix = parse_qs(query).get("prefix", [""])[0]
            inner = [f"{prefix}{folder.name}/" for folder in (file / prefix).iterdir() if folder.is_dir()]
            listed = "".join(f"<CommonPrefixes><Prefix>{name}</Prefix></CommonPrefixes>" for name in inner)
            return 200, f"<ListBucketResult>{listed}</ListBucketResult>".encode(), {}
        if not file.is_file():
            return 404, b"", {}
        whole, headers = file.read_bytes(), {"ETag": f'"{file.stat().st_mtime_ns}"'}
        if not (asked and self.server.has_ranges):
            return 200, whole, headers
        first, last = asked.removeprefix("bytes=").split("-")
        part = range(len(whole))[slice(int(first), int(last) + 1) if first else slice(-int(last), None)]
        headers["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{len(whole)}"
        return 206, whole[part.start : part.stop], headers

    def log_message(self, *_: object) -> None:
        pass


@contextlib.contextmanager
def served(folder: Path, delay: float = 0) -> Iterator[Server]:
    with Server(folder, delay) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
