"""An HTTP proxy on loopback that injects faults, and can stand in for a small service.

From Python:

    with FaultProxy("http://127.0.0.1:7480") as proxy:   # its address is proxy.url
        proxy.set_rules([{"method": "PUT", "times": 2, "status": 503, "code": "SlowDown"}])
        ...
        proxy.report()   # {"requests": [{"line", "headers", "body"}], "peak", "connections"}

As a program, `fault_proxy.py UPSTREAM [CERTIFICATE KEY]` prints its address as a line of JSON and
answers each line of its input until that ends: a list sets the rules, and null gets the report.
UPSTREAM may be "none" if rules answer everything.

The first rule that matches a request decides what happens to it. To match:

    method, target, headers   regular expressions, searched for; headers are "name: value" lines
    over                      only while more than this many requests are in flight
    skip, times               let so many matches pass first; apply to so many at most

To happen:

    delay                     seconds to wait first
    drop_header               a request header to remove
    flip_byte                 where to damage the request's body; counted from its end if negative
    status                    answer this instead of forwarding, with `reply_headers`, and with
                              `body` or else an S3 error document whose name is `code`
    hang_up, hang             close the connection, or say nothing, instead of forwarding
    forward                   with one of those three: forward all the same, and lose the reply
    drop_reply_header         a reply header to remove
    edit_reply                [pattern, replacement] for re.sub on a reply's body of known length
    cut_reply                 close the connection after so many bytes of the reply's body
    check_if_match            honour If-Match for a store that ignores it (not atomically)
"""

import asyncio
import contextlib
import ipaddress
import json
import re
import ssl
import sys
import threading
from email.utils import formatdate
from urllib.parse import urlsplit

PIECE = 256 * 1024
RECORDED_BODY = 4096


class Head:
    """The first line and headers of a request or reply."""

    def __init__(self, raw):
        self.line, *self.headers = raw.decode("latin-1").removesuffix("\r\n\r\n").split("\r\n")

    def get(self, name):
        for header in self.headers:
            if header.lower().startswith(name + ":"):
                return header[len(name) + 1 :].strip()
        return None

    def drop(self, *names):
        self.headers = [h for h in self.headers if h.split(":")[0].lower() not in names]

    def encode(self, *more):
        return "\r\n".join([self.line, *self.headers, *more, "", ""]).encode("latin-1")


async def read_head(reader):
    return Head(await reader.readuntil(b"\r\n\r\n"))


async def read_body(reader, head, flip_byte=None):
    size = int(head.get("content-length") or 0)
    offset = 0
    while offset < size:
        piece = bytearray(await reader.read(min(PIECE, size - offset)))
        if not piece:
            raise ConnectionResetError
        if flip_byte is not None and 0 <= flip_byte % size - offset < len(piece):
            piece[flip_byte % size - offset] ^= 1
        offset += len(piece)
        yield piece


def make_reply(rule):
    fault = f"<Error><Code>{rule.get('code')}</Code><Message>injected</Message></Error>"
    body = rule.get("body", fault if "code" in rule else "").encode()
    headers = {"Date": formatdate(usegmt=True), "Content-Length": len(body)}
    headers |= rule.get("reply_headers", {})
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    return f"HTTP/1.1 {rule['status']} Injected\r\n{lines}\r\n".encode() + body


class FaultProxy:
    def __init__(self, upstream=None, certificate=None, key=None):
        self._upstream = urlsplit(upstream) if upstream else None
        if upstream and not ipaddress.ip_address(self._upstream.hostname).is_loopback:
            raise ValueError("the upstream must be on loopback")
        tls = None
        if certificate:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            tls.load_cert_chain(certificate, key)

        self._in_flight = 0
        self._clients = set()
        self.set_rules([])
        self._loop = asyncio.new_event_loop()
        self._server = self._loop.run_until_complete(
            asyncio.start_server(self._serve, "127.0.0.1", 0, ssl=tls, backlog=1024)
        )
        port = self._server.sockets[0].getsockname()[1]
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{port}"
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        asyncio.run_coroutine_threadsafe(self._shut_down(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def set_rules(self, rules):
        """Replaces the rules and starts a new report."""
        self._report = {"requests": [], "peak": 0, "connections": 0}
        self._rules = [{**rule, "seen": 0} for rule in rules]

    def report(self):
        return self._report

    def rules_are_spent(self):
        """Whether each rule has been applied as many times as it says."""
        return all(rule["seen"] >= rule.get("skip", 0) + rule["times"] for rule in self._rules)

    async def _shut_down(self):
        self._server.close()
        for client in self._clients:
            client.cancel()
        await asyncio.gather(*self._clients, return_exceptions=True)

    def _choose_rule(self, head):
        method, target, _ = head.line.split(" ")
        texts = {"method": method, "target": target, "headers": "\n".join(head.headers)}
        for rule in self._rules:
            if self._in_flight <= rule.get("over", 0):
                continue
            if not all(re.search(rule.get(name, ""), text) for name, text in texts.items()):
                continue
            rule["seen"] += 1
            if 0 < rule["seen"] - rule.get("skip", 0) <= rule.get("times", float("inf")):
                return rule
        return {}

    async def _serve(self, reader, writer):
        self._report["connections"] += 1
        self._clients.add(asyncio.current_task())
        with contextlib.closing(writer), contextlib.suppress(OSError, EOFError):
            with contextlib.suppress(asyncio.CancelledError):
                while await self._count(await read_head(reader), reader, writer):
                    await writer.drain()
        self._clients.discard(asyncio.current_task())

    async def _count(self, head, reader, writer):
        record = {"line": head.line, "headers": "\n".join(head.headers), "body": ""}
        self._in_flight += 1
        self._report["requests"].append(record)
        self._report["peak"] = max(self._report["peak"], self._in_flight)
        try:
            return await self._handle(head, record, reader, writer)
        finally:
            self._in_flight -= 1

    async def _handle(self, head, record, reader, writer):
        """Returns whether the connection can be used again."""
        rule = self._choose_rule(head)
        await asyncio.sleep(rule.get("delay", 0))
        if head.get("expect"):
            writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        head.drop("expect", "connection", rule.get("drop_header"))
        if rule.get("check_if_match") and head.get("if-match"):
            rule = await self._check_if_match(head)

        body = read_body(reader, head, rule.get("flip_byte"))
        if not {"status", "hang_up", "hang"} & rule.keys():
            return await self._forward(head, body, rule, writer)
        if rule.get("forward"):
            await self._forward(head, body, rule, None)
        async for piece in body:
            record["body"] = (record["body"] + piece.decode("latin-1"))[:RECORDED_BODY]
        if rule.get("hang"):
            await reader.read()
        if "status" in rule:
            writer.write(make_reply(rule))
        return "status" in rule

    async def _connect(self):
        if self._upstream is None:
            raise ConnectionRefusedError
        return await asyncio.open_connection(self._upstream.hostname, self._upstream.port)

    async def _check_if_match(self, head):
        path = head.line.split(" ")[1].split("?")[0]
        question = Head(f"HEAD {path} HTTP/1.1".encode())
        reader, writer = await self._connect()
        with contextlib.closing(writer):
            names = ("host", "authorization")
            writer.write(question.encode(*(f"{name}: {head.get(name)}" for name in names)))
            etag = (await read_head(reader)).get("etag")
        if etag is None:
            return {"status": 404, "code": "NoSuchKey"}
        return {} if etag == head.get("if-match") else {"status": 412, "code": "PreconditionFailed"}

    async def _forward(self, head, body, rule, client):
        reader, writer = await self._connect()
        with contextlib.closing(writer):
            writer.write(head.encode("Connection: close"))
            answer = asyncio.ensure_future(read_head(reader))
            try:
                # A store that refuses early may hang up before it has read the body.
                async for piece in body:
                    if not answer.done() and not writer.is_closing():
                        with contextlib.suppress(OSError):
                            writer.write(piece)
                            await writer.drain()
                reply = await answer
            finally:
                answer.cancel()
            if client is None:
                await reader.read()
                return False
            return await self._relay(reply, reader, rule, client)

    @staticmethod
    async def _relay(reply, reader, rule, client):
        reply.drop("connection", rule.get("drop_reply_header"))
        if "edit_reply" in rule:
            text = (await reader.readexactly(int(reply.get("content-length")))).decode()
            body = re.sub(*rule["edit_reply"], text, flags=re.DOTALL).encode()
            reply.drop("content-length")
            client.write(reply.encode(f"Content-Length: {len(body)}") + body)
            return True
        client.write(reply.encode())
        left = rule.get("cut_reply", sys.maxsize)
        while piece := await reader.read(PIECE):
            client.write(piece[:left])
            await client.drain()
            left -= len(piece)
            if left < 0:
                return False
        is_framed = reply.get("content-length") or reply.get("transfer-encoding")
        return bool(is_framed) or " 204 " in reply.line


def main(upstream, *tls):
    with FaultProxy(None if upstream == "none" else upstream, *tls) as proxy:
        print(json.dumps(proxy.url), flush=True)
        for line in sys.stdin:
            rules = json.loads(line)
            if rules is not None:
                proxy.set_rules(rules)
            print(json.dumps(proxy.report()), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
