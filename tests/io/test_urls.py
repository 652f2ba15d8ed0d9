"""Downloads, from a loopback server that sends whatever a test gives it."""

import socketserver
import threading
import time
import traceback
from base64 import b64encode
from contextlib import suppress

import pytest

from alda import AldaError, AldaWarning
from alda.io import read

OK = b"HTTP/1.0 200 OK\r\n"


class Handler(socketserver.StreamRequestHandler):
    def handle(self):
        self.server.requests.append(b"".join(iter(self.rfile.readline, b"\r\n")))
        with suppress(OSError):
            for piece in self.server.replies.pop(0):
                self.wfile.write(piece)
                self.server.done.wait(self.server.pause)


@pytest.fixture
def server(monkeypatch):
    """Set its `replies` to a list of pieces for each request."""
    monkeypatch.setenv("no_proxy", "*")
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as made:
        made.host, made.requests, made.pause = f"127.0.0.1:{made.server_address[1]}", [], 0
        made.done = threading.Event()
        threading.Thread(target=made.serve_forever, args=(0.01,)).start()
        yield made
        made.done.set()
        made.shutdown()


def served(server, word, encoding, charset):
    server.replies = [
        [OK, f"Content-Type: text/csv; charset={charset}\r\n\r\n".encode(), f"w\n{word}\n".encode(encoding)]
    ]
    return read(f"http://{server.host}/words")


@pytest.mark.parametrize(
    ("word", "encoding", "charset"),
    [
        ("東京", "iso2022_jp", "ISO-2022-JP"),
        ("Zoë", "utf-7", "utf-7"),
        ("Věra", "cp1250", '"windows-1250"'),
        ("Zoë", "utf-16-be", "utf-16"),
        ("œuf", "cp1252", "latin1"),
        ("Zoë", "utf-8", "iso-8859-1"),
        ("Zoë", "utf-16", "windows-1251"),
        ("Екатеринбург", "utf-8", "windows-1251"),
        ("Zoë", "cp1252", "utf-8"),
        ("Zoë", "cp1252", "us-ascii"),
        ("Zoë", "utf-8", "utf8mb4"),
        ("ann", "ascii", "utf-16"),
    ],
)
def test_the_charset_is_believed_unless_the_data_shows_otherwise(server, word, encoding, charset):
    assert served(server, word, encoding, charset) == {word}


def test_a_charset_that_competes_with_utf8(server):
    with pytest.warns(AldaWarning, match="calls this gbk, .* `encoding=`"):
        served(server, "模", "gbk", "gbk")


@pytest.mark.parametrize(
    "pieces",
    [[b"H"] * 400, [OK, *[b"X: y\r\n"] * 90], [OK, b"Transfer-Encoding: chunked\r\n\r\n", *[b"0"] * 400]],
    ids=["status", "headers", "size of a chunk"],
)
def test_the_timeout_covers_whatever_trickles(server, pieces):
    server.replies, server.pause, start = [pieces], 0.1, time.monotonic()
    pytest.raises(AldaError, read, f"http://{server.host}/a.csv", timeout=0.3).match("timed out after 0.3 seconds")
    assert time.monotonic() - start < 5


def test_spaces_are_escaped_and_a_password_does_not_follow_a_redirection(server):
    server.replies = [[b"HTTP/1.0 302 Found\r\nLocation: /b.csv\r\n\r\n"], [OK, b"\r\nw\nash\n"]]
    assert read(f"http://ann:p%2Fw@{server.host}/für you%21.csv?q=a b") == {"ash"}
    first, second = server.requests
    assert first.startswith(b"GET /f%C3%BCr%20you%21.csv?q=a%20b ")
    assert b64encode(b"ann:p/w") in first and b"Authorization" not in second


@pytest.mark.parametrize(
    ("url", "reply"),
    [
        ("http://ann:{secret}@{host}/a b.csv?key={secret}", "HTTP/1.0 403 Bad key {secret}\r\n\r\n"),
        ("http://{host}/a.csv?key={secret}", "GET /a.csv?key={secret} is not understood\r\n"),
        ("http://{host}/a.csv?key={secret}", "HTTP/1.0 302 Found\r\nLocation: app://in?key={secret}\r\n\r\n"),
        ("http://ann:{secret}@{host}/a.csv?key={secret}", "HTTP/1.0 200 OK\r\n\r\n1,2\n"),
        ("http://ann:{secret}/x@{host}/a.csv", ""),
        ("postgresql://ann:{secret}@{host}/shop", ""),
    ],
)
def test_no_traceback_shows_a_password_or_a_query(server, url, reply):
    parts = {"secret": "marzipan", "host": server.host}
    server.replies = [[reply.format(**parts).encode()]]
    error = pytest.raises(AldaError, read, url.format(**parts)).value
    assert "marzipan" not in "".join(traceback.format_exception(error))
