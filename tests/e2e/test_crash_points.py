"""Every kind of job dies once after each of its durable steps, and is resumed."""

import contextlib
import fnmatch
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import crash_variants
import pytest
from crash_course import Course
from crash_site import Site
from harness import server
from orders import KINDS
from providers import Transit

REPOSITORY = Path(__file__).parents[2]
NATIVE_CODE = "base storage jobs worker kms/native kms/transit".split()

# The way in is the same for all kinds. These two do more when a resident worker runs them.
THROUGH_KAFKA = ["shred", "rotate-root"]

# Every other point, and every other statement that writes, must be visited.
NO_JOB_PASSES = {
    "another engine": ["storage/table/mysql/*", "mysql:*"],
    "a command of one transaction": [
        *("*:job_cap", "*:job_pause", "*:job_resume", "*:job_pin", "*:erasure_cancel"),
        *("*:hold_place", "*:hold_lift", "*:root_set_gone", "*:source_forget"),
        *("*:dek_hand_out", "*:hand_out_note", "*:dek_note_copies", "*:copies_rewritten"),
        *("*:named_key_create", "*:named_key_set_age", "*:secret_put", "*:secret_delete"),
    ],
    "key slots and recovery, which test_slots.py and test_recover.py kill": [
        *("kms/native/slots.sql:*", "kms/native/recovery.sql:*"),
        *("*:signing_key_succeed", "*:signing_keys_trust"),
    ],
    "a worker's chores, which order jobs or tidy up": [
        *("jobs/schedule/*", "jobs/prune.sql:*", "jobs/readings.sql:*"),
        *("*:root_check_share", "*:root_check_offer_probe", "*:root_checks_expire"),
    ],
    "only when a checkpoint was not saved, as in the torture run": ["*:shard_abandon"],
    "only when an administrator has made a Transit key exportable": ["*:transit_key_copyable"],
}

NEED_NO_POINT = {
    "its callers have them": ["storage/dir/sync.c", "base/file.c"],
    "no part of a job": [
        "worker/commands/*",
        "worker/demo/*",
        "worker/embedded*",
        "worker/http/address.c",
        "worker/output_file.c",
    ],
}


def without(names, excused):
    patterns = sum(excused.values(), [])
    return sorted(name for name in names if not any(fnmatch.fnmatch(name, p) for p in patterns))


def native_files(pattern):
    return [path for folder in NATIVE_CODE for path in (REPOSITORY / folder).rglob(pattern)]


def points_in_the_source():
    points = set()
    for path in native_files("*.c"):
        points.update(re.findall(r'CRASH_POINT\("([^"]+)"\)', path.read_text()))
    for path in native_files("*.sql"):
        for statement in path.read_text().split("-- name: ")[1:]:
            if re.search(r"INSERT INTO|DELETE FROM|UPDATE\s+\S+(\s+\w+){0,2}\s+SET\b", statement):
                points.add(f"{path.relative_to(REPOSITORY)}:{statement.split()[0]}")
    return points


def by_command(kind):
    return lambda site: site.exhaust(Course(site, kind).run)


def by_command_and_kafka(kind, bus):
    def visit(site):
        course = Course(site, kind)
        site.exhaust(course.run)

        # A member that comes back under its old name need not be waited out.
        course.bus = bus.attach(site.kt, allow=kind, **{"rdkafka.group.instance.id": "only"})
        site.exhaust(course.run)

    return visit


@pytest.mark.services
@pytest.mark.slow
def test_every_crash_point_is_visited_and_survived(workspaces, buses):
    server("KEYTURN_TEST_RGW")
    visits = {kind: by_command_and_kafka(kind, buses()) for kind in THROUGH_KAFKA}
    visits |= {kind: by_command(kind) for kind in KINDS if kind not in THROUGH_KAFKA}

    # These start from what a plain job of their kind has visited, and die only at the rest.
    variants = [
        *((kind, by_command(kind), Transit()) for kind in ("encrypt", "rotate-kek", "shred")),
        ("verify", crash_variants.damage_and_an_outage, None),
        ("retire", crash_variants.an_item_that_comes_back, None),
        ("shred", crash_variants.one_key_of_a_busy_tenant, None),
        ("rotate-dek", crash_variants.named_secrets, None),
    ]

    def follow(kt, visit, transit=None, earlier=None):
        with contextlib.closing(Site(kt, transit, earlier.result() if earlier else [])) as site:
            visit(site)
            return site.places()

    with ThreadPoolExecutor(8) as pool:
        plain = {kind: pool.submit(follow, workspaces(), visit) for kind, visit in visits.items()}
        varied = [
            pool.submit(follow, workspaces(), visit, transit, plain[kind])
            for kind, visit, transit in variants
        ]
    visited = {place.split()[1] for run in [*plain.values(), *varied] for place in run.result()}
    assert without(points_in_the_source() - visited, NO_JOB_PASSES) == []


def test_whatever_syncs_renames_or_deletes_has_a_crash_point():
    changes = re.compile(r"\b(fsync|fdatasync|syncfs|rename\w*|linkat|unlink\w*|rd_kafka_commit)\(")
    texts = {str(path.relative_to(REPOSITORY)): path.read_text() for path in native_files("*.c")}
    bare = {
        name for name, text in texts.items() if changes.search(text) and "CRASH_POINT" not in text
    }
    assert without(bare, NEED_NO_POINT) == []
