"""rclone's way to change a key: copy from one crypt remote to another."""

import os
import subprocess
import time

from measure import timed


class Rclone:
    """`old:` and `new:` are crypt remotes with passwords of their own; `s3:` is the endpoint."""

    def __init__(self, folder, old, new, endpoint=None):
        self.env = {k: v for k, v in os.environ.items() if not k.startswith(("AWS_", "RCLONE_"))}
        self.env |= {"RCLONE_CONFIG": str(folder / "rclone.conf"), "HOME": str(folder)}
        self.env["AWS_EC2_METADATA_DISABLED"] = "true"
        for name, place in (("old", old), ("new", new)):
            # Names stay as they are, as with keyturn, which also spares rclone work.
            settings = {"remote": place, "password": name, "filename_encryption": "off"}
            self.define(name, "crypt", settings)
        if endpoint:
            keys = {"access_key_id": "testaccess", "secret_access_key": "testsecret"}
            self.define("s3", "s3", {"provider": "Ceph", "endpoint": endpoint} | keys)

    def run(self, *args):
        return subprocess.check_output(["rclone", "--quiet", *map(str, args)], env=self.env)

    def define(self, name, kind, settings):
        self.run("config", "create", name, kind, *(f"{k}={v}" for k, v in settings.items()))

    def recrypt(self, data, *flags):
        """To a new folder each time. Nothing is deleted, which would slow down whoever is next."""
        target = f"new:{time.monotonic_ns()}"
        usage = timed(["rclone", "copy", "old:", target, *flags], env=self.env)
        assert len(self.run("lsf", "-R", "--files-only", target).splitlines()) == data.count
        last = data.count - 1
        assert self.run("cat", f"{target}/{data.name(last)}") == data.content(last)
        return usage
