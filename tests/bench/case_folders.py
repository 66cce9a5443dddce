"""Files in a folder: beside rclone and cp, after a kill, and ten times as many."""

import os
import shutil
import time
from pathlib import Path

from harness import key_id_of
from measure import Figure, peak_memory, ratio, side_by_side, timed
from rclone import Rclone
from stage import KIB, MIB, TENANT, Dataset, check_rotated, rotation
from tink_peer import HEADER_SIZE, data_key

IN_MEMORY = Path("/dev/shm")


class Files:
    def __init__(self, data, top):
        self.data = data
        self.folder = top / TENANT

    def read(self, number, size=-1):
        with open(f"{self.folder}/{self.data.name(number)}", "rb", buffering=0) as file:
            return file.read(size)

    def heads(self):
        return (self.read(number, HEADER_SIZE) for number in range(self.data.count))

    def rotation(self, kt):
        return rotation(kt, self.data, self.heads, self.read)


def from_cache(folder, contender):
    """Reads the contender's input first, so that all of them find it in memory."""

    def run():
        for parent, _, names in os.walk(folder):
            for name in names:
                Path(parent, name).read_bytes()
        return contender()

    return run


def compare(stage, data, most_of_cp):
    kt = stage.workspace()
    work = stage.folder()
    plain = data.write(work / "plain")
    kt.run("import", TENANT, plain, timeout=None)
    rclone = Rclone(work, work / "old", work / "new")
    rclone.run("copy", plain, "old:")

    def copy():
        return timed(["cp", "-r", "--reflink=never", plain, work / f"copy-{time.monotonic_ns()}"])

    def remove():
        """A rotation also frees the old files, which neither rclone nor cp does here."""
        shutil.copytree(plain, work / "doomed")
        return timed(["rm", "-r", work / "doomed"])

    rounds = side_by_side(
        stage.runs,
        keyturn=from_cache(kt.objects, Files(data, kt.objects).rotation(kt)),
        rclone=from_cache(work / "old", lambda: rclone.recrypt(data)),
        cp=from_cache(plain, copy),
        rm=remove,
    )
    title = f"Folder, {data}"
    return [
        ratio(f"{title}: speed beside rclone", rounds, "rclone", "keyturn", at_least=2),
        ratio(
            f"{title}: CPU beside rclone", rounds, "keyturn", "rclone", "cpu", "%", at_most=1 / 3
        ),
        ratio(f"{title}: time beside cp", rounds, "keyturn", "cp", at_most=most_of_cp),
        ratio(f"{title}: time beside rm", rounds, "keyturn", "rm"),
    ]


def small_files(stage):
    return compare(stage, Dataset(stage.count(50_000), 16 * KIB), 2)


def large_files(stage):
    return compare(stage, Dataset(stage.count(64), 16 * MIB), 1.5)


def kill_near_the_end(kt, files, old_key_id):
    """Files commit in batches, so it aims a little early, and says what share was really left."""
    job_id = kt.json("rotate", "dek", TENANT)["id"]
    worker = kt.worker()
    sample = range(0, files.data.count, files.data.count // 400 + 1)
    left = sample
    while len(left) > len(sample) * 0.12:
        assert worker.popen.poll() is None, worker.log
        time.sleep(0.01)
        left = [n for n in left if key_id_of(files.read(n, HEADER_SIZE)) == old_key_id]
    worker.kill()
    count = sum(key_id_of(head) == old_key_id for head in files.heads())
    return job_id, count / files.data.count


def resume(stage):
    data = Dataset(stage.count(50_000), 16 * KIB)
    kt = stage.workspace()
    data.load(kt)
    files = Files(data, kt.objects)

    shares_left = []

    def rest():
        old_key_id = kt.active_key_id(TENANT)
        job_id, share_left = kill_near_the_end(kt, files, old_key_id)
        shares_left.append(share_left)
        kt.sql("UPDATE keyturn.shards SET available_at = now()")  # the lease aside
        usage = timed(kt.command(["worker", "--drain"]), cwd=kt.folder, env=kt.env)
        assert kt.job(job_id)["state"] == "done", kt.job(job_id)
        check_rotated(kt, data, old_key_id, files.heads(), files.read)
        return usage

    rounds = side_by_side(stage.runs, whole=files.rotation(kt), rest=rest)
    title = f"Resume after a kill, {data}"
    return [
        Figure(f"{title}: files left", shares_left, "%", at_least=0.1),
        ratio(
            f"{title}: time beside the whole job", rounds, "rest", "whole", unit="%", at_most=0.15
        ),
    ]


def many_files(stage):
    """In memory where there is room, so that it shows how keyturn grows and not how a disk does."""
    sizes = {"usual": stage.count(100_000), "tenfold": 10 * stage.count(100_000)}
    has_room = IN_MEMORY.is_dir() and shutil.disk_usage(IN_MEMORY).free > 5 * KIB * sizes["tenfold"]
    contenders = {}
    for name, count in sizes.items():
        data = Dataset(count, 64)
        kt = stage.workspace()
        top = stage.folder(IN_MEMORY if has_room else None)
        kt.configure("source files", path=top)
        data.write(top / TENANT, data_key(kt, TENANT).seal)
        contenders[name] = Files(data, top).rotation(kt)

    rounds = side_by_side(stage.runs, **contenders)
    title = f"Folder{' in memory' if has_room else ''}, {data}"
    return [
        ratio(f"{title}: time beside a tenth", rounds, "tenfold", "usual", at_most=11),
        peak_memory(title, [usages["tenfold"] for usages in rounds]),
    ]
