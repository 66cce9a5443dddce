"""libkeyturn as a user gets it: installed, moved elsewhere, and used from C or through ctypes."""

import ctypes
import os
import re
import shlex
import subprocess
from pathlib import Path

from harness import PATIENCE_SECONDS, Result, server

EXAMPLES = Path(__file__).parents[2] / "examples"


def call(*command, code=0, stdin=b"", **variables):
    result = Result(
        subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            check=False,
            env=os.environ | {name: str(value) for name, value in variables.items()},
            timeout=PATIENCE_SECONDS,
        )
    )
    assert result.code == code, f"{command}: exit {result.code}\n{result.out[:2000]}\n{result.err}"
    return result


class Installation:
    """From the build folder of the binary under test."""

    def __init__(self, folder):
        build = Path(server("KEYTURN_BINARY")).parent
        for part in ("library", "development"):
            call("cmake", "--install", build, "--component", part, "--prefix", folder / "first")
        self.folder = folder
        self.prefix = (folder / "first").rename(folder / "moved")
        (self.library,) = self.prefix.rglob("libkeyturn.so.0")
        self.header = self.prefix / "include/keyturn.h"

        cache = (build / "CMakeCache.txt").read_text()
        sanitizers = re.search(r"^KEYTURN_SANITIZE:\w+=(.*)$", cache, re.MULTILINE)[1]
        self.sanitize = [f"-fsanitize={sanitizers}"] if sanitizers else []

    def pkg_config(self, *flags):
        place = self.library.parent / "pkgconfig"
        return shlex.split(call("pkg-config", *flags, "keyturn", PKG_CONFIG_PATH=place).out)

    def compile(self, example, *compiler):
        program = self.folder / f"{example}-{compiler[0]}"
        strict = ["-Wall", "-Wextra", "-Werror", "-pedantic", *self.sanitize]
        linking = [*self.pkg_config("--cflags", "--libs"), f"-Wl,-rpath,{self.library.parent}"]
        call(*compiler, *strict, EXAMPLES / f"{example}.c", *linking, "-o", program)
        return program


class Options(ctypes.Structure):
    """As in the first version of the header, which must go on working."""

    TEXTS = ("url", "token", "token_file", "cert_file", "key_file", "ca_file")
    _fields_ = [
        ("size", ctypes.c_size_t),
        *((name, ctypes.c_char_p) for name in TEXTS),
        ("timeout_ms", ctypes.c_size_t),
    ]


class LibraryError(Exception):
    """Reads "no-key: the message"."""


WRITER = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t)


def sized(content):
    return content, ctypes.c_size_t(len(content))


class LibraryClient:
    def __init__(self, path, **options):
        self.library = ctypes.CDLL(path)
        self.library.keyturn_status_name.restype = ctypes.c_char_p
        self.handle = ctypes.c_void_p()
        texts = {name: str(value).encode() for name, value in options.items()}
        given = Options(size=ctypes.sizeof(Options), timeout_ms=PATIENCE_SECONDS * 1000, **texts)
        self.call("client_new", ctypes.byref(given), ctypes.byref(self.handle))

    def call(self, name, *arguments):
        message = ctypes.create_string_buffer(1024)
        if code := getattr(self.library, f"keyturn_{name}")(*arguments, message):
            word = self.library.keyturn_status_name(code).decode()
            raise LibraryError(f"{word}: {message.value.decode()}")

    def convert(self, name, leading, content):
        out = ctypes.create_string_buffer(len(content) + len(content) // 1000 + 100)
        size = ctypes.c_size_t()
        self.call(name, self.handle, *leading, *sized(content), *sized(out), ctypes.byref(size))
        return out.raw[: size.value]

    def seal(self, tenant, plain, key=None):
        return self.convert("seal", [tenant.encode(), key and key.encode()], plain)

    def open(self, tenant, sealed):
        return self.convert("open", [tenant.encode()], sealed)

    def renew(self, tenant, sealed):
        self.call("renew", self.handle, tenant.encode(), *sized(sealed))

    def close(self):
        self.library.keyturn_client_free(self.handle)


class SealingStream:
    def __init__(self, client, tenant):
        self.client = client
        self.output = b""
        self.writer = WRITER(self.take)
        self.handle = ctypes.c_void_p()
        place = ctypes.byref(self.handle)
        client.call("seal_stream", client.handle, tenant.encode(), None, self.writer, None, place)

    def take(self, _, start, size):
        self.output += ctypes.string_at(start, size)
        return 0

    def write(self, content):
        self.client.call("stream_write", self.handle, *sized(content))

    def finish(self):
        try:
            self.client.call("stream_finish", self.handle)
        finally:
            self.client.library.keyturn_stream_free(self.handle)
        return self.output
