"""Old jobs leave the ledger; their request ids, and all that others rely on, stay."""

import pytest
from harness import sample_files, wait_until

JOB_TABLES = ["jobs", "job_tenants", "shards", "failures", "census", "candidates", "mentions"]


def age_jobs(kt, days):
    kt.sql("UPDATE keyturn.jobs SET ended_at = ended_at - make_interval(days => %s)", (days,))


def request_ids(kt):
    return {job["request_id"] for job in kt.json("jobs", "list", "--limit", 1000)}


def prune_all(kt):
    return kt.json("jobs", "prune", "--older-than", 0)["pruned"]


@pytest.mark.sanitized
def test_a_pruned_request_id_makes_no_second_job_or_key(kt):
    files = kt.load("acme", sample_files(5))
    kt.load("other", sample_files(1))
    job = kt.json("rotate", "dek", "acme", "--id", "ticket-1", "--run")
    keys = kt.deks("acme")

    assert prune_all(kt) == 1

    left = {key: job[key] for key in ("id", "request_id", "kind", "state", "ended_at")}
    left["pruned"] = True
    for flags in ([], ["--wait"], ["--run"]):
        assert kt.json("rotate", "dek", "acme", "--id", "ticket-1", *flags) == left
    assert kt.job(job["id"]) == kt.job("ticket-1") == left
    assert "has since been pruned" in kt.run("jobs", "show", job["id"]).out
    assert "other work" in kt.run("rotate", "dek", "other", "--id", "ticket-1", code=3).err
    for verb in ("retry", "pause", "resume", "cancel"):
        assert "has been pruned" in kt.run("jobs", verb, job["id"], code=4).err
    assert "no job" in kt.run("jobs", "show", job["id"] + 1, code=4).err

    assert request_ids(kt) == set()
    assert kt.deks("acme") == keys
    assert kt.export("acme") == files
    assert kt.json("verify", "acme")["id"] > job["id"]


def test_all_rows_of_a_job_go_and_retiring_goes_on(kt):
    kt.load("acme", {"a": b"1", "b": b"2"})
    kt.run("rotate", "dek", "acme", "--lazy", "--run")
    kt.run("retire", "acme", "--id", "in-use", "--run", code=3)
    kt.run("rotate", "dek", "acme", "--run")
    kt.run("verify", "acme", "--run")
    data = kt.json("status")["tenants"][0]["data"]
    entries = kt.json("audit", "list", "--limit", 1000)

    assert prune_all(kt) == 4

    for table in JOB_TABLES:
        assert kt.sql(f"SELECT count(*) FROM keyturn.{table}") == [(0,)], table
    assert kt.json("status")["tenants"][0]["data"] == data
    *before, last = kt.json("audit", "list", "--limit", 1000)
    assert before == entries
    assert (last["event"], last["detail"]) == ("jobs.pruned", {"jobs": 4})
    kt.run("audit", "verify")

    kt.run("retire", "acme", "--id", "in-use", "--run", code=3)
    assert kt.dek_states("acme") == ["superseded", "superseded", "active"]
    kt.run("retire", "acme", "--run")
    assert kt.dek_states("acme") == ["destroyed", "destroyed", "active"]


def test_open_jobs_and_shreds_stay(kt):
    kt.configure("keyturn", retire_after="1000d")
    for tenant in ("acme", "gone"):
        kt.load(tenant, sample_files(2))
    kt.run("shred", "gone", "--reason", "asked", "--yes", "--id", "shred", "--run")
    kt.run("rotate", "dek", "acme", "--run")
    kt.run("retire", "acme", "--id", "waiting", "--run", code=6)
    kt.run("verify", "acme", "--id", "retried", "--run")
    kt.run("jobs", "retry", "retried")
    receipt = kt.json("receipt", "show", "gone")

    assert prune_all(kt) == 1

    assert request_ids(kt) == {"shred", "waiting", "retried"}
    assert kt.json("receipt", "show", "gone") == receipt
    kt.run("jobs", "retry", "shred", "--run")


def test_a_job_that_is_being_retried_is_passed_over(kt):
    kt.load("acme", sample_files(1))
    kt.run("verify", "acme", "--run")
    with kt.connect() as retry:
        retry.execute("SELECT FROM keyturn.jobs FOR NO KEY UPDATE")
        assert prune_all(kt) == 0
    assert prune_all(kt) == 1


def test_workers_prune_by_keep_jobs(kt):
    kt.configure("keyturn", intermediate_max_age="off")
    kt.load("acme", sample_files(1))
    kt.run("verify", "acme", "--id", "91 days", "--run")
    age_jobs(kt, 2)
    kt.run("verify", "acme", "--id", "89 days", "--run")
    age_jobs(kt, 89)

    kt.configure("keyturn", keep_jobs="forever")
    kt.run("worker", "--drain")
    assert kt.json("jobs", "prune") == {"pruned": 0}

    kt.configure("keyturn", keep_jobs=None)
    kt.run("worker", "--drain")
    assert request_ids(kt) == {"89 days"}

    kt.configure("keyturn", keep_jobs="30d")
    assert kt.json("jobs", "prune") == {"pruned": 1}


def test_a_backlog_goes_in_batches(kt):
    kt.configure("keyturn", intermediate_max_age="off")
    kt.load("acme", sample_files(1))
    job = kt.json("verify", "acme", "--run")
    kt.sql(
        "INSERT INTO keyturn.census SELECT %s, n::text, 's', 'k', NULL, 1, 1, 1"
        " FROM generate_series(1, 25000) n",
        (job["id"],),
    )
    kt.sql(
        "WITH r AS (INSERT INTO keyturn.requests SELECT 'old-' || n, '', n"
        "           FROM generate_series(1001, 1249) n RETURNING *)"
        " INSERT INTO keyturn.jobs (id, request_id, kind, options, actor, scope, tenant_count,"
        "                           urgent, step, state, ended_at)"
        " SELECT job_id, id, 'verify', '{}', 'test', 'all', 0, false, '', 'done', now() FROM r"
    )
    age_jobs(kt, 100)

    workers = [kt.worker(), kt.worker()]
    wait_until(lambda: not request_ids(kt), "the jobs to go")
    for worker in workers:
        worker.stop()

    entries = kt.json("audit", "list", "--limit", 1000)
    batches = [entry["detail"]["jobs"] for entry in entries if entry["event"] == "jobs.pruned"]
    assert sum(batches) == 250
    assert max(batches) <= 100
    assert kt.sql("SELECT count(ended_at) FROM keyturn.requests") == [(250,)]


def test_a_schedule_keeps_its_latest_job_and_does_not_fire_again(kt):
    kt.configure("keyturn", intermediate_max_age="off")
    kt.configure("schedule weekly", kind="verify", max_age="7d")
    kt.load("acme", sample_files(1))
    kt.run("worker", "--drain")
    (first,) = request_ids(kt)
    kt.sql("UPDATE keyturn.jobs SET created_at = created_at - interval '8 days'")
    age_jobs(kt, 8)
    kt.run("worker", "--drain")
    (second,) = request_ids(kt) - {first}

    assert prune_all(kt) == 1

    kt.run("worker", "--drain")
    assert request_ids(kt) == {second}


@pytest.mark.parametrize("value", ["0", "59m", "never"])
def test_keep_jobs_cannot_be_mistaken_for_off(kt, value):
    kt.configure("keyturn", keep_jobs=value)
    assert "forever" in kt.run("status", code=2).err
