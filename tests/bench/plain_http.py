"""plain_http.py TRANSFERS FILE: the least that a client can do to rewrite objects.

Each line of FILE has a signed URL to GET and one to PUT the same bytes to. Nothing is listed,
signed, hashed or kept.
"""

import asyncio
import re
import sys
from pathlib import Path
from urllib.parse import urlsplit


async def exchange(link, method, url, body=b"", extra=""):
    reader, writer = link
    head = f"{method} {url.path}?{url.query} HTTP/1.1\r\nHost: {url.netloc}\r\n{extra}"
    writer.write(f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body)
    reply = await reader.readuntil(b"\r\n\r\n")
    assert reply.startswith(b"HTTP/1.1 20"), reply
    return await reader.readexactly(int(re.search(rb"(?i)content-length: (\d+)", reply)[1]))


async def for_each(urls, transfers, handle):
    """Calls handle(link, url) for each of a list of URLs of one server, on so many connections."""
    waiting = iter(urls)

    async def work():
        link = await asyncio.open_connection(urls[0].hostname, urls[0].port, limit=1 << 20)
        for url in waiting:
            await handle(link, url)
        link[1].close()

    await asyncio.gather(*(work() for _ in range(transfers)))


def fetch_heads(urls, size):
    heads = []

    async def fetch(link, url):
        heads.append(await exchange(link, "GET", url, extra=f"Range: bytes=0-{size - 1}\r\n"))

    asyncio.run(for_each([urlsplit(url) for url in urls], 32, fetch))
    return heads


def main():
    pairs = dict(map(urlsplit, line.split()) for line in Path(sys.argv[2]).read_text().splitlines())

    async def copy(link, url):
        await exchange(link, "PUT", pairs[url], await exchange(link, "GET", url))

    asyncio.run(for_each(list(pairs), int(sys.argv[1]), copy))


if __name__ == "__main__":
    main()
