"""A worker's metrics, probes and JSON log."""

import json
import re
import signal
import socket
import urllib.request
from pathlib import Path

import pytest
from harness import new_database, sample_files, sql, wait_until
from monitored import MonitoredWorker, fetch
from providers import Transit

DAY = 24 * 3600
HAS_ALL_READINGS = {"workers": 1, "overdue_rotations": 0, "root_up": 1}


def items(kind, outcome):
    return f'items_total{{kind="{kind}",outcome="{outcome}"}}'


@pytest.mark.sanitized
def test_counters_agree_with_the_jobs_and_name_no_tenant(kt):
    kt.load("acme", sample_files(200, largest=50))
    (kt.objects / "acme/junk").write_bytes(b"not ciphertext")
    (kt.objects / "acme/empty").touch()
    kt.configure(r"root odd\"name", type="file", path="unused.key")
    worker = MonitoredWorker(kt, "--threads", 3)
    job = kt.json("rotate", "dek", "acme", "--wait", code=1)

    found = worker.await_values(
        HAS_ALL_READINGS
        | {items("rotate-dek", "rewritten"): 200, 'recent_jobs{state="incomplete"}': 1}
        | {items("rotate-dek", "failed"): 1, items("rotate-dek", "skipped"): 1}
        | {"threads": 3, "busy_threads": 0, 'task_up{task="firing schedules"}': 1}
    )
    assert found['rewritten_bytes_total{kind="rotate-dek"}'] == job["bytes"]["rewritten"] > 0
    assert found['seen_bytes_total{kind="rotate-dek"}'] == job["bytes"]["seen"]
    assert found[items("verify", "current")] == 0
    calls = found['root_call_duration_seconds_count{root="main"}']
    assert calls == found['root_call_duration_seconds_bucket{root="main",le="+Inf"}'] > 0
    assert found[r'root_call_failures_total{root="odd\\\"name"}'] == 0
    assert "acme" not in worker.get("/metrics")[1]
    worker.process.stop()


def test_the_manual_has_exactly_the_metrics_of_a_scrape(kt):
    worker = MonitoredWorker(kt)
    worker.await_values(HAS_ALL_READINGS | {"busy_threads": 0})
    scraped = re.findall(r"^# TYPE keyturn_(\w+)", worker.get("/metrics")[1], re.MULTILINE)
    manual = (Path(__file__).parents[2] / "docs/monitoring.md").read_text()
    cells = re.findall(r"^\| (`[a-z][^|]*)\|", manual, re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", "".join(cells))) == sorted(scraped)


def test_the_backlog_rises_and_falls(kt):
    kt.load("acme", sample_files(400, largest=50))
    kt.run("rotate", "dek", "acme", "--id", "slow", "--max-items-per-second", 1)
    kt.run("verify", "acme")
    worker = MonitoredWorker(kt, "--threads", 1)
    found = worker.await_scrape(lambda found: found.get("backlog_items", 0) > 300, "a backlog")
    assert found["backlog_shards"] > 1 and found["backlog_bytes"] > found["backlog_items"]
    assert found['open_jobs{state="running"}'] == found['open_jobs{state="queued"}'] == 1

    kt.run("jobs", "cap", "slow", "--max-items-per-second", 0)
    worker.await_values({'recent_jobs{state="done"}': 2, "backlog_items": 0, "backlog_shards": 0})


def test_a_stalled_job_asks_for_no_more_workers(kt):
    kt.load("acme", {"a": b"1"})
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        database = f"host=127.0.0.1 port={deaf.getsockname()[1]}"
        columns = {"tenant_column": "t", "key_columns": "k", "value_columns": "v"}
        kt.configure("source away", type="table", database=database, table="t", **columns)
        kt.run("verify", "acme")
        found = MonitoredWorker(kt).await_values({"stalled_jobs": 1, "backlog_shards": 0})
    assert found['retries_total{kind="verify"}'] > 0


def test_old_keys_and_what_is_overdue(kt):
    for tenant in ["acme", "globex", "gone"]:
        kt.load(tenant, {"a": b"1"})
    kt.configure("keyturn", shred_after="1d")
    kt.run("shred", "gone", "--reason", "asked", "--yes", "--run", code=6)
    kt.run("jobs", "pause", 1)
    kt.sql("UPDATE keyturn.jobs SET due_at = now() - interval '1 hour'")
    for table, tenant, days in [("deks", "acme", 40), ("keks", "globex", 9), ("deks", "gone", 99)]:
        kt.sql(
            f"UPDATE keyturn_keys.{table} SET created_at = now() - %s * interval '1 day'"
            " WHERE tenant = %s",
            [days, tenant],
        )
    kt.run("jobs", "pause", kt.json("verify", "acme")["id"])
    kt.configure("schedule monthly", kind="rotate-dek", max_age="30d")

    worker = MonitoredWorker(kt)
    found = worker.await_values({"overdue_erasures": 1, "overdue_rotations": 1})
    levels = ["intermediate", "kek", "dek"]
    ages = [found[f'oldest_key_age_seconds{{level="{level}"}}'] // DAY for level in levels]
    assert ages == [0, 9, 40]
    assert sorted(lapse["type"] for lapse in kt.json("status")["overdue"]) == ["key_age", "shred"]


def test_workers_share_a_reading(kt):
    kt.load("acme", {"a": b"1"})
    first = MonitoredWorker(kt)
    wait_until(lambda: "root_up" in first.scrape(), "a reading of the root")
    first.process.stop()
    kt.sql(
        "UPDATE keyturn.readings SET figures = '{\"root_up\": 7}', due_at = now() + interval '1h',"
        " taken_at = now() - interval '1h' WHERE name = 'root'"
    )
    second = MonitoredWorker(kt)
    wait_until(lambda: second.scrape().get("root_up") == 7, "the first worker's reading")
    assert second.scrape()['reading_age_seconds{reading="root"}'] >= 3600
    second.await_values({"root_up": 1})


@pytest.mark.sanitized
def test_an_outage_makes_a_worker_unready_but_not_unhealthy(workspaces):
    admin = new_database()
    kt = workspaces()
    name = kt.database.rsplit("=", 1)[1]
    kt.load("acme", {"a": b"1"})
    worker = MonitoredWorker(kt)
    worker.await_status("/readyz", 200)
    worker.await_values(HAS_ALL_READINGS)

    sql(admin, f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    sql(admin, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s", [name])
    worker.await_status("/readyz", 503)
    assert worker.get("/healthz") == (200, '{"status":"ok"}\n')
    wait_until(lambda: worker.scrape()['task_up{task="checking roots"}'] == 0, "a failing task")
    assert worker.scrape()["workers"] == 1

    sql(admin, f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    worker.await_status("/readyz", 200)
    worker.process.stop()


@pytest.mark.services
def test_a_root_that_goes_away_is_noticed_and_waited_for(kt, own_server):
    bao = Transit(own_server("openbao").env)
    bao.api("POST", f"{bao.mount}/keys/root", {"derived": True})
    kt.configure("root vault", type="transit", key="root", **bao.settings())
    kt.configure("keyturn", root="vault")
    kt.load("acme", {"a": b"1"})
    running = MonitoredWorker(kt)
    running.await_values({"root_up": 1, 'root_call_failures_total{root="vault"}': 0})

    bao.api("PUT", "sys/seal", {})
    assert running.await_values({"root_up": 0})['root_call_failures_total{root="vault"}'] > 0
    running.await_status("/readyz", 200)

    starting = MonitoredWorker(kt)
    wait_until(lambda: "waits for its root" in starting.process.log, "the worker to wait")
    assert (starting.get("/healthz")[0], starting.get("/readyz")[0]) == (200, 503)
    assert "threads" not in starting.scrape()
    starting.process.stop()


@pytest.mark.sanitized
def test_other_requests_and_bad_flags_are_refused(kt):
    worker = MonitoredWorker(kt)
    assert worker.get("/")[0] == worker.get("/metrics/x")[0] == 404
    assert fetch(urllib.request.Request(f"http://{worker.address}/metrics", b"x"))[0] == 405
    assert "cannot listen on" in kt.run("worker", "--monitor", worker.address, code=2).err
    assert '--monitor cannot be "8061"' in kt.run("worker", "--monitor", 8061, code=2).err
    assert "text or json" in kt.run("serve", "--log-format", "xml", code=2).err
    worker.process.stop()


@pytest.mark.sanitized
def test_every_line_of_a_json_log_is_an_object_that_names_its_job_and_tenant(kt):
    odd = 'Zo\u00eb "\\\u202e'
    kt.load(odd, {"a": b"1"})
    kt.load("acme", sample_files(300, largest=10))
    kt.run("rotate", "dek", odd)
    kt.run("verify", "--all")
    log = kt.run("worker", "--drain", "--log-format", "json").err
    assert log.isascii()
    lines = [json.loads(line) for line in log.splitlines()]
    assert all(re.fullmatch(r"[\d-]{10}T[\d:]{8}Z", line["time"]) for line in lines)
    assert lines[0].keys() == {"time", "level", "message"}

    about = [line for line in lines if line["message"].startswith("job ")]
    assert all(line["message"].startswith(f"job {line['job']}") for line in about)
    subjects = {(line["job"], line["kind"], line.get("tenant")) for line in about}
    assert {(1, "rotate-dek", odd), (2, "verify", "acme")} <= subjects
    assert subjects <= {(1, "rotate-dek", odd), *((2, "verify", t) for t in ["acme", odd, None])}


@pytest.mark.parametrize("command", ["worker", "serve"])
def test_the_last_error_is_in_the_json_log_too(kt, command):
    line = json.loads(kt.run("-c", "absent.ini", command, "--log-format", "json", code=2).err)
    assert line["level"] == "error"
    assert "absent.ini" in line["message"] and "keyturn init" in line["hint"]


def test_the_live_view_in_a_pipe_is_plain_frames(kt):
    kt.load("acme", {"a": b"1"})
    kt.run("verify", "acme")
    view = kt.start("status", "--watch")
    wait_until(lambda: view.log.count("0 workers; jobs: 1 queued") >= 2, "two frames")
    view.signal(signal.SIGINT)
    assert view.wait() == 0
    assert view.log.replace("\n", "").isprintable()
    for other in ["--json", "--check", "acme"]:
        assert "--watch does not go with" in kt.run("status", "--watch", other, code=2).err
