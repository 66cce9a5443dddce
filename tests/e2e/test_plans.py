"""Work on the key tables grows with the number of keys, whatever the planner believes of them."""

from harness import wait_until
from key_loops import Keys

TENANTS = [f"t{number:03}" for number in range(100)]
KEYS_EACH = 500


def rows_read(kt):
    """A connection reports its counts when it ends, at the latest."""
    others = (
        "SELECT 1 FROM pg_stat_activity"
        " WHERE datname = current_database() AND backend_type = 'client backend'"
    )
    wait_until(lambda: len(kt.sql(others)) == 1, "the other connections to end")
    counts = "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_user_tables WHERE relname = 'deks'"
    return kt.sql(counts)[0][0]


def test_a_rewrap_reads_each_key_a_few_times_and_not_once_for_each_batch(kt):
    kt.configure("source files", plaintext="allow")
    kt.run("encrypt", *TENANTS, "--run")
    with Keys(kt) as keys:
        keys.add_deks(TENANTS, KEYS_EACH - 1)
    kt.sql("ANALYZE")  # from now on the planner expects no superseded KEK
    count = len(TENANTS) * KEYS_EACH

    before = rows_read(kt)
    assert kt.json("rotate", "kek", "--all", "--run")["counts"]["rewritten"] == count

    # To find it, to change it, and two checks that the old KEK wraps nothing.
    assert 2 * count <= rows_read(kt) - before <= 5 * count
