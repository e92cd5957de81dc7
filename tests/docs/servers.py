"""Serves the reader's folder on loopback, in place of the web server and the bucket that the docs name."""

import contextlib
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

BUCKET = "/my-bucket"


class Ranges(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        path = self.server.folder / unquote(urlsplit(self.path).path).removeprefix(BUCKET).lstrip("/")
        if not path.is_file():
            return self.reply(404, b"", {})
        whole = path.read_bytes()
        headers = {"ETag": f'"{path.stat().st_mtime_ns}"', "Last-Modified": self.date_time_string(path.stat().st_mtime)}
        asked = re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))
        if not asked:
            return self.reply(200, whole, headers)
        first, last = asked.groups()
        if first:
            part = range(len(whole))[int(first) : int(last) + 1 if last else None]
        else:
            part = range(len(whole))[-int(last) :]
        headers["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{len(whole)}"
        self.reply(206, whole[part.start : part.stop], headers)

    do_HEAD = do_GET

    def reply(self, status, body, headers):
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(body)}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def loopback(folder, monkeypatch):
    """Gives what to put in place of each address in the docs."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Ranges) as server:
        server.folder = folder
        root = f"http://127.0.0.1:{server.server_port}"
        settings = {"AWS_ENDPOINT_URL": root, "AWS_ALLOW_HTTP": "true", "NO_PROXY": "127.0.0.1"}
        for name, value in settings.items():
            monkeypatch.setenv(name, value)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield {"https://example.org": root}
        finally:
            server.shutdown()
