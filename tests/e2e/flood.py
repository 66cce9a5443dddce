"""A server on loopback whose replies are too long, or never end."""

import contextlib
import itertools
import socketserver
import threading

OK = b"HTTP/1.1 200 OK\r\nConnection: close\r\n"
NO_SUCH_KEY = b"HTTP/1.1 404 No\r\nConnection: close\r\n\r\n<Error><Code>NoSuchKey</Code></Error>"


def endless(start, piece):
    return lambda: itertools.chain([start], itertools.repeat(piece * (65536 // len(piece))))


def whole(body):
    return lambda: [OK + b"\r\n", body()]


class Flood(socketserver.ThreadingTCPServer):
    """Answers with the pieces of reply(), except that a bucket's marker is missing."""

    daemon_threads = True

    def __init__(self, reply):
        super().__init__(("127.0.0.1", 0), None)
        self.reply = reply
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def finish_request(self, request, _):
        with contextlib.suppress(OSError), request.makefile("rb") as stream:
            lines = list(itertools.takewhile(bytes.strip, stream))
            for line in lines:
                if line.lower().startswith(b"content-length:"):
                    stream.read(int(line.split(b":")[1]))
            asks_for_marker = b".keyturn-source" in b"".join(lines[:1])
            for piece in [NO_SUCH_KEY] if asks_for_marker else self.reply():
                request.sendall(piece)

    def close(self):
        self.shutdown()
        self.server_close()
