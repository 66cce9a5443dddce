"""slow_store.py FOLDER: as much of S3 as a rotation needs, with a delay added to each request.

It is a stand-in for a store that is far away and never the bottleneck, which no real store is on
the benchmark's own cores. It honours If-Match and checks no signature. It prints its address.
`POST /?delay=SECONDS` sets the delay. Large bodies go to FOLDER.
"""

import asyncio
import bisect
import itertools
import os
import sys
import tempfile
from urllib.parse import parse_qsl, quote, unquote

LARGE = 1 << 20
SERIALS = itertools.count()


class Spooled:
    """A part that is kept in a file."""

    def __init__(self, content):
        self.size = len(content)
        descriptor, self.path = tempfile.mkstemp(dir=sys.argv[1])
        with open(descriptor, "wb") as file:
            file.write(content)

    def __len__(self):
        return self.size

    def __getitem__(self, wanted):
        with open(self.path, "rb") as file:
            return os.pread(file.fileno(), wanted.stop - wanted.start, wanted.start)

    def __del__(self):
        os.unlink(self.path)


class Object:
    def __init__(self, parts):
        self.parts = parts
        self.size = sum(map(len, parts))
        self.etag = f'"{next(SERIALS):032x}"'

    def pieces(self, start, end):
        for part in self.parts:
            if start < len(part) and end > 0:
                yield part[max(start, 0) : min(end, len(part))]
            start, end = start - len(part), end - len(part)


def xml(root, code=200, raw="", **fields):
    text = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
    body = f"<{root}>{text}{raw}</{root}>".encode()
    return code, {"Content-Length": len(body)}, [body]


def fault(code, name):
    return xml("Error", code, Code=name)


def empty(code=200, **headers):
    return code, {"Content-Length": 0} | headers, []


def keep(content):
    return Spooled(content) if len(content) >= LARGE else content


class Bucket:
    def __init__(self):
        self.objects = {}
        self.keys = []
        self.uploads = {}

    def list(self, query):
        prefix = query.get("prefix", "")
        after = unquote(query.get("continuation-token", "")) or query.get("start-after", "")
        start = max(bisect.bisect_right(self.keys, after), bisect.bisect_left(self.keys, prefix))
        most = int(query.get("max-keys", 1000))
        found = [key for key in self.keys[start : start + most + 1] if key.startswith(prefix)]
        entries = "".join(
            f"<Contents><Key>{quote(key)}</Key><Size>{self.objects[key].size}</Size></Contents>"
            for key in found[:most]
        )
        more = {"NextContinuationToken": quote(found[most - 1])} if len(found) > most else {}
        truncated = "true" if more else "false"
        return xml(
            "ListBucketResult", 200, entries, EncodingType="url", IsTruncated=truncated, **more
        )

    def describe(self, query):
        if "list-type" in query:
            return self.list(query)
        if "ownershipControls" in query:  # as in a new bucket on AWS
            return xml(
                "OwnershipControls", Rule="<ObjectOwnership>BucketOwnerEnforced</ObjectOwnership>"
            )
        return fault(501, "NotImplemented")

    def get(self, key, wanted):
        if (found := self.objects.get(key)) is None:
            return fault(404, "NoSuchKey")
        first, last = (wanted or "bytes=0-").removeprefix("bytes=").split("-")
        start, end = int(first), min(int(last or found.size) + 1, found.size)
        headers = {"ETag": found.etag, "Content-Length": end - start}
        if wanted:
            headers["Content-Range"] = f"bytes {start}-{end - 1}/{found.size}"
        return 206 if wanted else 200, headers, found.pieces(start, end)

    def put(self, key, parts, headers):
        old = self.objects.get(key)
        if "if-match" in headers and (old is None or old.etag != headers["if-match"]):
            return fault(412, "PreconditionFailed")
        if old is None:
            bisect.insort(self.keys, key)
        new = self.objects[key] = Object(parts)
        code, reply, body = xml("Result", ETag=new.etag)
        return code, reply | {"ETag": new.etag}, body

    def upload(self, method, key, query, headers, body):
        if "uploads" in query:
            upload_id = str(next(SERIALS))
            self.uploads[upload_id] = {}
            return xml("InitiateMultipartUploadResult", UploadId=upload_id)
        if method == "PUT":
            self.uploads[query["uploadId"]][int(query["partNumber"])] = keep(body)
            return empty(ETag=f'"{next(SERIALS):032x}"')
        parts = [part for _, part in sorted(self.uploads.pop(query["uploadId"], {}).items())]
        return self.put(key, parts, headers) if method == "POST" else empty(204)

    def answer(self, method, key, query, headers, body):
        if not key:
            return self.describe(query) if method == "GET" else empty()
        if "uploads" in query or "uploadId" in query:
            return self.upload(method, key, query, headers, body)
        if (
            query.keys() & {"acl", "tagging", "retention", "legal-hold"}
            or "x-amz-tagging" in headers
        ):
            return fault(501, "NotImplemented")
        if method == "GET":
            return self.get(key, headers.get("range"))
        if method == "PUT":
            return self.put(key, [keep(body)], headers)
        if self.objects.pop(key, None):
            del self.keys[bisect.bisect_left(self.keys, key)]
        return empty(204)


def unchunk(framed):
    pieces, at = [], 0
    while size := int(framed[at : framed.index(b";", at)], 16):
        at = framed.index(b"\r\n", at) + 2
        pieces.append(framed[at : at + size])
        at += size + 2
    return b"".join(pieces)


class Store:
    def __init__(self):
        self.buckets = {}
        self.delay = 0

    async def answer(self, reader, writer):
        line, *fields = (await reader.readuntil(b"\r\n\r\n")).decode().rstrip().split("\r\n")
        pairs = (field.split(":", 1) for field in fields)
        headers = {name.lower(): value.strip() for name, value in pairs}
        if "expect" in headers:
            writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        body = await reader.readexactly(int(headers.get("content-length", 0)))
        if "x-amz-decoded-content-length" in headers:
            body = unchunk(body)

        method, target, _ = line.split()
        path, _, text = target.partition("?")
        name, _, key = unquote(path[1:]).partition("/")
        query = dict(parse_qsl(text, keep_blank_values=True))
        if "delay" in query:
            self.delay = float(query["delay"])
            return empty()
        await asyncio.sleep(self.delay)
        return self.buckets.setdefault(name, Bucket()).answer(method, key, query, headers, body)

    async def talk(self, reader, writer):
        try:
            while True:
                code, headers, pieces = await self.answer(reader, writer)
                fields = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
                head = f"HTTP/1.1 {code} -\r\n{fields}\r\n".encode()
                pieces = iter(pieces)
                writer.write(head + next(pieces, b""))
                for piece in pieces:
                    await writer.drain()
                    writer.write(piece)
        except (asyncio.IncompleteReadError, ConnectionError):
            writer.close()


async def main():
    server = await asyncio.start_server(Store().talk, "127.0.0.1", 0, backlog=2048, limit=LARGE)
    print(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}", flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main())
