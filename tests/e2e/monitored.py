"""A worker with --monitor, its pages, and a real Prometheus that scrapes it."""

import json
import re
import shutil
import socket
import urllib.error
import urllib.parse
from pathlib import Path

import pytest
from harness import PATIENCE_SECONDS, Process, wait_until
from providers import DIRECT

CHART = Path(__file__).parents[2] / "charts" / "keyturn"


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is missing, as KEYTURN_TEST_ servers may be")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def fetch(request):
    """The status and the text; 0 if nothing listens."""
    try:
        with DIRECT.open(request, timeout=PATIENCE_SECONDS) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as refusal:
        with refusal:
            return refusal.code, refusal.read().decode()
    except urllib.error.URLError:
        return 0, ""


class MonitoredWorker:
    def __init__(self, kt, *flags):
        self.kt = kt
        self.process = kt.start("worker", "--monitor", "127.0.0.1:0", *flags)
        pattern = r"monitoring on http://([\d.:]+)"
        self.address = wait_until(lambda: re.search(pattern, self.process.log), "the monitor")[1]

    def get(self, path):
        return fetch(f"http://{self.address}{path}")

    def await_status(self, path, status):
        wait_until(lambda: self.get(path)[0] == status, f"{path} to answer {status}")

    def scrape(self):
        """Values by series, such as 'threads' or 'open_jobs{state="queued"}'."""
        status, text = self.get("/metrics")
        assert status == 200
        samples = [line.rsplit(" ", 1) for line in text.splitlines() if line[0] != "#"]
        return {series.removeprefix("keyturn_"): float(value) for series, value in samples}

    def await_scrape(self, condition, what):
        """Has the readings fall due meanwhile, as time would."""

        def look():
            self.kt.sql("UPDATE keyturn.readings SET due_at = now()")
            return condition(found := self.scrape()) and found

        return wait_until(look, what)

    def await_values(self, wanted):
        return self.await_scrape(lambda found: wanted.items() <= found.items(), wanted)


class Prometheus:
    def __init__(self, kt, target, labels):
        self.address = f"127.0.0.1:{free_port()}"
        folder = kt.fresh_folder()
        folder.mkdir()
        job = {"job_name": "keyturn", "static_configs": [{"targets": [target], "labels": labels}]}
        config = {"global": {"scrape_interval": "200ms"}, "scrape_configs": [job]}
        (folder / "config.yaml").write_text(json.dumps(config))
        command = [
            program("prometheus"),
            f"--config.file={folder}/config.yaml",
            f"--storage.tsdb.path={folder}/data",
            f"--web.listen-address={self.address}",
        ]
        kt.processes.append(Process(command, folder / "log"))

    def query(self, expression):
        """The values; none while it starts."""
        query = urllib.parse.urlencode({"query": expression})
        status, text = fetch(f"http://{self.address}/api/v1/query?{query}")
        assert status in (0, 200, 503), text
        results = json.loads(text)["data"]["result"] if status == 200 else []
        return [float(result["value"][1]) for result in results]
