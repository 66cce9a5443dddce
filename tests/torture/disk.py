"""A folder that can run out of space, and that no other program on the machine has to share."""

import contextlib
import errno
import shutil
import subprocess
from pathlib import Path

SIZE = "48m"


class SmallDisk:
    """A tmpfs in the mount namespace of a process that does nothing else, reached through /proc."""

    kind = "tmpfs"
    env = {}

    def __init__(self, folder):
        script = f'mount -t tmpfs -o size={SIZE} torture "$1" && echo mounted && exec cat'
        self.holder = subprocess.Popen(
            ["unshare", "--map-root-user", "--mount", "sh", "-c", script, "sh", folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        if self.holder.stdout.readline() != b"mounted\n":
            self.close()
            raise PermissionError("no tmpfs can be mounted here")
        self.top = Path(f"/proc/{self.holder.pid}/root{folder}")

    def fill(self):
        with (self.top / "ballast").open("ab", buffering=0) as ballast:
            try:
                while True:
                    ballast.write(bytes(1 << 20))
            except OSError as fault:
                if fault.errno != errno.ENOSPC:
                    raise

    def free(self):
        (self.top / "ballast").unlink()

    def close(self):
        self.holder.communicate()


class PretendedDisk:
    """Where nothing can be mounted: full_disk.c, preloaded, fails keyturn's writes."""

    kind = "preloaded ENOSPC"

    def __init__(self, folder):
        self.top = folder
        library = folder.with_name("full_disk.so")
        source = Path(__file__).with_name("full_disk.c")
        subprocess.run(
            ["cc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", library, source], check=True
        )
        self.env = {"LD_PRELOAD": str(library), "FULL_DISK": str(folder)}

    def fill(self):
        (self.top / "ballast").touch()

    def free(self):
        (self.top / "ballast").unlink()

    def close(self):
        shutil.rmtree(self.top)


def open_disk(folder, may_mount):
    folder.mkdir()
    if may_mount:
        with contextlib.suppress(OSError):
            return SmallDisk(folder)
    return PretendedDisk(folder)
