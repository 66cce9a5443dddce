"""A server from scripts/servers that one test has to itself, and may crash."""

import os
import subprocess
from pathlib import Path

SERVERS = Path(__file__).parents[2] / "scripts" / "servers"


class OwnServer:
    def __init__(self, name, folder):
        self.script = SERVERS / name
        self.folder = folder
        exports = self.tell("start")
        listing = subprocess.check_output(["bash", "-c", f"{exports}\nenv -0"], text=True)
        self.env = dict(entry.split("=", 1) for entry in listing.split("\0") if entry)

    def tell(self, verb, *args):
        command = [self.script, verb, self.folder, *args]
        return subprocess.check_output(command, text=True, env=os.environ)
