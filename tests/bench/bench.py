"""Runs the benchmark's cases and prints their figures. scripts/bench sets up what it needs."""

import argparse
import sys
import tempfile

import case_buckets
import case_fleet
import case_folders
import case_keys
import case_service
import case_tables
from measure import markdown, say
from stage import Stage

CASES = {
    "small-files": case_folders.small_files,
    "large-files": case_folders.large_files,
    "small-objects": case_buckets.small_objects,
    "large-objects": case_buckets.large_objects,
    "latency": case_buckets.latency,
    "table": case_tables.table,
    "deks": case_keys.deks,
    "tenants": case_keys.tenants,
    "resume": case_folders.resume,
    "huge-object": case_buckets.huge_object,
    "many-files": case_folders.many_files,
    "workers": case_fleet.workers,
    "ledger": case_fleet.ledger,
    "claims": case_fleet.claims,
    "service": case_service.service,
}


def positive(kind):
    def parse(text):
        if not kind(text) > 0:
            raise argparse.ArgumentTypeError(f"{text} is not above 0")
        return kind(text)

    parse.__name__ = kind.__name__
    return parse


def read_arguments():
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description="Times keyturn beside other ways to do the same work, and checks the result.",
        epilog=f"The cases, all of them by default: {', '.join(CASES)}.",
    )
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--runs", type=positive(int), default=3, help="rounds of each (3)")
    parser.add_argument("--scale", type=positive(float), default=1, help="times the items (1)")
    parser.add_argument("--folder", default=tempfile.gettempdir(), help="where the files go")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.cases if name not in CASES]:
        parser.error(f"there is no case {unknown[0]!r}; the cases are {', '.join(CASES)}")
    return arguments


def main():
    arguments = read_arguments()
    figures = []
    try:
        for name in arguments.cases or CASES:
            say(name)
            with Stage(arguments.folder, arguments.runs, arguments.scale) as stage:
                figures += CASES[name](stage)
    finally:
        print(markdown(figures))


if __name__ == "__main__":
    sys.exit(main())
