"""The alert rules under promtool, and the dashboard on a real Prometheus."""

import json
import re
from pathlib import Path

import pytest
import yaml
from harness import sample_files, wait_until
from library_site import call
from monitored import CHART, MonitoredWorker, Prometheus, program

pytestmark = pytest.mark.services

RULES = CHART / "files/alerts.yaml"
DASHBOARD = json.loads((CHART / "files/dashboard.json").read_text())
BUCKET = 'root_call_duration_seconds_bucket{root="main",le="%s"}'

# For each alert: series, a value a minute, that must leave it quiet and that must raise it.
CASES = {
    "KeyturnNoWorker": ({"threads{}": "4x90"}, {"threads{}": "4x20 stale"}),
    "KeyturnErasureOverdue": ({"overdue_erasures{}": "0x80 1x10"}, {"overdue_erasures{}": "1x90"}),
    "KeyturnRootDown": ({"root_up{}": "1x85 0x5"}, {"root_up{}": "1x70 0x20"}),
    "KeyturnRotationOverdue": (
        {"overdue_rotations{}": "0x40 2x50"},
        {"overdue_rotations{}": "2x90"},
    ),
    "KeyturnJobEndedBadly": (
        {'recent_jobs{state="done"}': "9x90", 'recent_jobs{state="failed"}': "0x90"},
        {'recent_jobs{state="incomplete"}': "1x90"},
    ),
    "KeyturnJobStalled": ({"stalled_jobs{}": "1x80 0x10"}, {"stalled_jobs{}": "0x60 1x30"}),
    "KeyturnManyConflicts": (
        {"conflicts_total{}": "0+10x90", "items_total{}": "0+100x90"},
        {"conflicts_total{}": "0+30x90", "items_total{}": "0+100x90"},
    ),
    "KeyturnRootSlow": (
        {BUCKET % "1": "0+3x90", BUCKET % "2.5": "0+3x90", BUCKET % "+Inf": "0+3x90"},
        {BUCKET % "1": "0+1x90", BUCKET % "2.5": "0+3x90", BUCKET % "+Inf": "0+3x90"},
    ),
    "KeyturnTaskFailing": (
        {'task_up{task="publishing events"}': "1x80 0x10"},
        {'task_up{task="publishing events"}': "0x90"},
    ),
    "KeyturnReadingsStale": (
        {'reading_age_seconds{reading="keys"}': "60x90"},
        {'reading_age_seconds{reading="keys"}': "0+60x90"},
    ),
}


def rules():
    return yaml.safe_load(RULES.read_text())["groups"][0]["rules"]


def scenario(alert, series, fires):
    """As two workers report it, which must make one alert."""
    inputs = [
        {
            "series": "keyturn_" + name.replace("{", f'{{job="keyturn",instance="{worker}",'),
            "values": values,
        }
        for name, values in series.items()
        for worker in "ab"
    ]
    check = {
        "expr": f'count(ALERTS{{alertname="{alert}",alertstate="firing"}})',
        "eval_time": "90m",
        "exp_samples": [{"labels": "{}", "value": 1}] if fires else [],
    }
    return {"interval": "1m", "input_series": inputs, "promql_expr_test": [check]}


def test_each_alert_fires_once_when_it_should_and_not_otherwise(tmp_path):
    assert [rule["alert"] for rule in rules()] == list(CASES)
    tests = [
        scenario(alert, series, fires)
        for alert, both in CASES.items()
        for fires, series in enumerate(both)
    ]
    path = Path(tmp_path / "tests.yaml")
    path.write_text(json.dumps({"rule_files": [str(RULES)], "tests": tests}))
    call(program("promtool"), "check", "rules", "--lint-fatal", RULES)
    call(program("promtool"), "test", "rules", path)


def test_a_real_scrape_feeds_every_panel_and_every_alert(kt):
    kt.load("acme", sample_files(20))
    worker = MonitoredWorker(kt)
    prometheus = Prometheus(kt, worker.address, {"namespace": "keys"})
    kt.run("rotate", "dek", "acme", "--wait")
    worker.await_values({"workers": 1, "overdue_rotations": 0, "root_up": 1})
    call(program("promtool"), "check", "metrics", stdin=worker.get("/metrics")[1].encode())

    queries = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
    for query in queries:
        for name, value in {"namespace": "keys", "job": "keyturn", "__rate_interval": "1m"}.items():
            query = query.replace(f"${name}", value)
        wait_until(lambda query=query: prometheus.query(query), f"data for {query}")

    for rule in rules():
        selectors = re.findall(r"keyturn_\w+\{.*?\}", rule["expr"])
        assert len(selectors) == rule["expr"].count("keyturn_") > 0
        assert all(prometheus.query(selector) for selector in selectors), rule["alert"]
    assert prometheus.query('sum(keyturn_items_total{outcome="rewritten"})') == [20]
