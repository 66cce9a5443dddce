"""The service's cached calls, beside its health check."""

import json
import os
import re
import subprocess
from pathlib import Path

from measure import Figure, Usage, side_by_side
from service_calls import StatementLog, encoded, serve
from stage import KIB, TENANT
from tink_peer import data_key

CONNECTIONS = 16
SECONDS = 5
SIZES = {"100 B": 100, "1 KiB": KIB}
MILLION = 1_000_000


def cpu_seconds(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


class Load:
    """Makes contenders, whose usage is the server's for a million calls."""

    def __init__(self, stage, site, caller, log):
        self.stage = stage
        self.site = site
        self.caller = caller
        self.log = log
        self.statements_per_call = []

    def script(self, operation, fields):
        path = self.stage.folder() / "call.lua"
        path.write_text(
            f'wrk.method = "POST"\nwrk.body = [[{json.dumps(encoded(fields))}]]\n'
            f'wrk.headers["Authorization"] = "Bearer {self.caller.client.token}"\n'
            'wrk.headers["Content-Type"] = "application/json"\n'
        )
        return ["--script", path, self.site.url + self.caller.path(operation)]

    def contender(self, operation=None, **fields):
        target = self.script(operation, fields) if operation else [f"{self.site.url}/healthz"]
        command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{self.stage.count(SECONDS)}s", *target]

        def run():
            self.log.take()
            cpu = cpu_seconds(self.site.process.pid)
            report = subprocess.check_output(command, text=True)
            cpu = cpu_seconds(self.site.process.pid) - cpu
            assert "Non-2xx" not in report and "Socket errors" not in report, report
            calls = int(re.search(r"(\d+) requests in", report)[1])
            rate = float(re.search(r"Requests/sec: +(\S+)", report)[1])
            if operation:
                self.statements_per_call.append(len(self.log.take()) / calls)
            return Usage(MILLION / rate, cpu * MILLION / calls)

        return run


def beside_health(name, rounds):
    def median(contender, of):
        return Figure("", [getattr(usages[contender], of) for usages in rounds], "").median

    basis = ", ".join(
        f"{who} {MILLION / median(who, 'seconds'):,.0f}/s at {median(who, 'cpu'):.1f} µs CPU"
        for who in (name, "healthz")
    )
    rates = [usages["healthz"].seconds / usages[name].seconds for usages in rounds]
    return Figure(f"Service, {name}: rate beside /healthz", rates, "%", at_least=0.5, basis=basis)


def service(stage):
    kt = stage.workspace()
    log = StatementLog(kt, stage.postgres_folder)
    site, caller = serve(kt, key_cache=None)
    load = Load(stage, site, caller, log)

    calls = {}
    for title, size in SIZES.items():
        plaintext = os.urandom(size)
        sealed = caller.encrypt(plaintext)
        assert data_key(kt, TENANT).open(sealed) == caller.decrypt(sealed) == plaintext
        calls[f"encrypt {title}"] = load.contender("encrypt", plaintext=plaintext)
        calls[f"decrypt {title}"] = load.contender("decrypt", ciphertext=sealed)
    assert log.take(), "the log does not show even the first call's statements"

    rounds = side_by_side(stage.runs, healthz=load.contender(), **calls)
    site.stop()
    return [
        *(beside_health(name, rounds) for name in calls),
        Figure(
            "Service: database statements for 1,000 cached calls",
            [1000 * count for count in load.statements_per_call],
            "",
            at_most=1,
            basis="all that PostgreSQL logged meanwhile, the service's heartbeat included",
        ),
    ]
