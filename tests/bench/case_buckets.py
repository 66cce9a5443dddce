"""Objects on S3: on Ceph beside rclone and a plain copy, far away, and very large."""

import hashlib
import http.client
import subprocess
from urllib.parse import urlsplit

from measure import peak_memory, ratio, side_by_side
from plain_http import copy_in_place, fetch_heads
from rclone import Rclone
from stage import KIB, MIB, TENANT, Dataset, check_rotated, rotation, run_job
from stores import Bucket, s3_client
from tink_peer import HEADER_SIZE, data_key


class Objects:
    """A dataset in a new bucket, with a workspace whose only source that is."""

    def __init__(self, stage, endpoint, data, **settings):
        self.data = data
        self.kt = stage.workspace()
        self.kt.unconfigure("source files")
        self.bucket = Bucket(endpoint).attach(self.kt, **settings)
        data.load(self.kt)
        self.get_urls = self.urls("get_object")

    def urls(self, operation):
        return [self.url(operation, self.data.name(number)) for number in range(self.data.count)]

    def url(self, operation, name):
        place = {"Bucket": self.bucket.name, "Key": f"{TENANT}/{name}"}
        client = s3_client(self.bucket.endpoint)
        return client.generate_presigned_url(operation, place, ExpiresIn=86400)

    def heads(self):
        return fetch_heads(self.get_urls, HEADER_SIZE)

    def read(self, number):
        return self.bucket.get(TENANT, self.data.name(number))


def compare(stage, data, transfers):
    endpoint = stage.server("rgw")["KEYTURN_TEST_RGW"]
    objects = Objects(stage, endpoint, data)
    work = stage.folder()
    other = Bucket(endpoint).name
    rclone = Rclone(work, f"s3:{other}/old", f"s3:{other}/new", endpoint)
    rclone.run("copy", "--transfers=16", data.write(work / "plain"), "old:")
    put_urls = objects.urls("put_object")

    def rotate(keep_acls=None):
        objects.bucket.attach(objects.kt, keep_acls=keep_acls)
        return rotation(objects.kt, data, objects.heads, objects.read)()

    rounds = side_by_side(
        stage.runs,
        keyturn=rotate,
        without=lambda: rotate(keep_acls="no"),
        rclone=lambda: rclone.recrypt(data, "--transfers=16", "--no-check-dest"),
        copy=lambda: copy_in_place(objects.get_urls, put_urls, transfers),
    )
    title = f"Ceph, {data}"
    return [
        ratio(f"{title}: CPU beside rclone", rounds, "keyturn", "rclone", "cpu", "%", at_most=0.5),
        ratio(f"{title}: speed beside rclone", rounds, "rclone", "keyturn"),
        ratio(f"{title}: time beside GET and PUT", rounds, "keyturn", "copy", at_most=1.15),
        ratio(
            f"{title}, `keep_acls = no`: CPU beside rclone", rounds, "without", "rclone", "cpu", "%"
        ),
        ratio(f"{title}, `keep_acls = no`: time beside GET and PUT", rounds, "without", "copy"),
    ]


def small_objects(stage):
    return compare(stage, Dataset(stage.count(5_000), 16 * KIB), 64)


def large_objects(stage):
    return compare(stage, Dataset(stage.count(32), 16 * MIB), 16)


class FarObjects(Objects):
    """They are checked without the delay."""

    def set_delay(self, seconds):
        link = http.client.HTTPConnection(urlsplit(self.bucket.endpoint).netloc)
        link.request("POST", f"/?delay={seconds}")
        assert link.getresponse().status == 200
        link.close()

    def with_delay(self, seconds, rotate):
        old_key_id = self.kt.active_key_id(TENANT)
        self.set_delay(seconds)
        usage = rotate()
        self.set_delay(0)
        check_rotated(self.kt, self.data, old_key_id, self.heads(), self.read)
        return usage


def latency(stage):
    data = Dataset(stage.count(10_000), 16 * KIB)
    objects = FarObjects(stage, stage.slow_store(), data)
    few = objects.get_urls[:100]

    def at_defaults():
        return run_job(objects.kt, "rotate", "dek", TENANT, rewrites=data.count)

    def one_at_a_time():
        objects.set_delay(0.02)
        return copy_in_place(few, few, 1).scaled(data.count / len(few))

    rounds = side_by_side(
        stage.runs, keyturn=lambda: objects.with_delay(0.02, at_defaults), serial=one_at_a_time
    )
    what = f"S3 with 20 ms added, {data}: speed beside one transfer at a time"
    return [ratio(what, rounds, "serial", "keyturn", at_least=30)]


def digest_of(stream):
    return hashlib.file_digest(stream, "sha256").hexdigest()


def huge_object(stage):
    """Once in a folder and once in a bucket, where it takes a multipart upload."""
    size = stage.count(6 << 10) * MIB
    plain = stage.folder() / "plain"
    with plain.open("wb+") as file:
        file.truncate(size)
        expected = digest_of(file)

    figures = []
    for place in ("Folder", "S3"):
        kt = stage.workspace()
        reading = ["cat", kt.objects / TENANT / "huge"]
        if place == "S3":
            kt.unconfigure("source files")
            bucket = Bucket(stage.slow_store()).attach(kt)
            url = f"{bucket.endpoint}/{bucket.name}/{TENANT}/huge"
            reading = ["curl", "--silent", "--noproxy", "*", url]
        kt.run("put", TENANT, "huge", plain, timeout=None)
        usage = run_job(kt, "rotate", "dek", TENANT, rewrites=1)
        with subprocess.Popen(reading, stdout=subprocess.PIPE) as stored:
            assert digest_of(data_key(kt, TENANT).open_stream(stored.stdout)) == expected
        figures.append(peak_memory(f"{place}, one object of {size // MIB:,} MiB", [usage]))
    return figures
