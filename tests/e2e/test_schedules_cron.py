"""Cron expressions, against croniter."""

import random
from datetime import UTC, datetime

from croniter import croniter

MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
DAYS = "sun mon tue wed thu fri sat".split()
FIELDS = [(0, 59, []), (0, 23, []), (1, 28, []), (1, 12, MONTHS), (0, 6, DAYS)]
CHOSEN = [
    "0 0 29 2 *",
    "59 23 31 * *",
    "0 0 * * 7",
    "0 0 * * 5-7",
    "0 12 13 * FRI",
    "0 0 */2 * mon",
    "5/20 4 * * *",
]


def random_field(dice, least, most, names):
    def spell(value):
        return names[value - least] if names and dice.random() < 0.5 else str(value)

    def part():
        first, last = sorted(dice.sample(range(least, most + 1), 2))
        span = f"{spell(first)}-{spell(last)}"
        return dice.choice([spell(first), span, f"{span}/{dice.randint(2, 4)}"])

    return dice.choice(["*", f"*/{dice.randint(2, 6)}", part(), f"{part()},{part()}"])


def next_by_croniter(expression, moment):
    # Despite its name, this option is the traditional rule for a day field that starts with *.
    return croniter(expression, moment, implement_cron_bug=True).get_next(datetime)


def test_next_times_agree_with_croniter(kt):
    dice = random.Random(4)
    expressions = CHOSEN + [" ".join(random_field(dice, *f) for f in FIELDS) for _ in range(400)]
    for i, expression in enumerate(expressions):
        kt.sections[f"schedule s{i}"] = {"kind": "verify", "cron": expression}
    kt.configure("keyturn", intermediate_max_age="off")

    before = datetime.now(UTC)
    shown = kt.json("status")["schedules"]
    after = datetime.now(UTC)
    assert [entry["cron"] for entry in shown] == expressions
    for entry in shown:
        got = datetime.fromisoformat(entry["next_at"].replace("Z", "+00:00"))
        wanted = [next_by_croniter(entry["cron"], moment) for moment in (before, after)]
        assert got in wanted, entry["cron"]
