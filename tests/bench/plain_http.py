"""The least that a client can do with objects. Nothing is listed, signed, hashed or kept."""

import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

from measure import Usage


class Link:
    """One connection, and one buffer that every body goes through."""

    def __init__(self, url):
        self.socket = socket.create_connection((url.hostname, url.port))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.replies = self.socket.makefile("rb")
        self.buffer = bytearray()

    def exchange(self, method, url, body=b"", extra=""):
        head = f"{method} {url.path}?{url.query} HTTP/1.1\r\nHost: {url.netloc}\r\n{extra}"
        head = f"{head}Content-Length: {len(body)}\r\n\r\n".encode()
        self.socket.sendall(head, socket.MSG_MORE if body else 0)
        self.socket.sendall(body)

        reply = b"".join(iter(self.replies.readline, b"\r\n") if self.replies.peek() else [])
        assert reply.startswith(b"HTTP/1.1 20"), reply
        size = int(re.search(rb"(?i)content-length: (\d+)", reply)[1])
        if size > len(self.buffer):
            self.buffer = bytearray(size)
        content = memoryview(self.buffer)[:size]
        assert self.replies.readinto(content) == size
        return content


def for_each(urls, transfers, handle):
    """The results of handle(link, url), in no order, with so many connections at work."""
    waiting = iter([urlsplit(url) for url in urls])

    def work(_):
        link = Link(urlsplit(urls[0]))
        with link.socket, link.replies:
            return [handle(link, url) for url in waiting]

    with ThreadPoolExecutor(transfers) as pool:
        return [result for results in pool.map(work, range(transfers)) for result in results]


def fetch_heads(urls, size):
    extra = f"Range: bytes=0-{size - 1}\r\n"
    return for_each(urls, 8, lambda link, url: bytes(link.exchange("GET", url, extra=extra)))


def copy_in_place(get_urls, put_urls, transfers):
    """Times a GET of each object, and a PUT of the same bytes."""
    targets = {urlsplit(get): urlsplit(put) for get, put in zip(get_urls, put_urls, strict=True)}

    def copy(link, url):
        link.exchange("PUT", targets[url], link.exchange("GET", url))

    start, cpu_start = time.monotonic(), time.process_time()
    for_each(get_urls, transfers, copy)
    return Usage(time.monotonic() - start, time.process_time() - cpu_start)
