"""A Lenzeye installation, and keyturn set up for it with the config in its manual page."""

import configparser
import os
import re
from pathlib import Path

from harness import server
from lenzeye_peer import Lenzeye

PAGE = Path(__file__).parents[2] / "docs" / "profile-lenzeye.md"

# The objects that the page's config names, with the contents whose SHA-256 it gives.
SAMPLE_OWNER = "ops@example.com"
SAMPLES = {
    "trailer": {"samples/small.jpg": b"a photo that was uploaded in one part"},
    "metadata": {"samples/large.mp4": b"a video that was uploaded in many parts"},
}


def manual_config():
    """The page's first config, as a dictionary of sections."""
    parser = configparser.ConfigParser(interpolation=None)
    parser.read_string(re.search(r"```ini\n(.*?)```", PAGE.read_text(), re.DOTALL)[1])
    return {name: dict(parser[name]) for name in parser.sections()}


def install(kt, endpoint=None, **options):
    """Changes nothing of that config but the bucket and the waiting times."""
    app = Lenzeye(endpoint or server("KEYTURN_TEST_MOTO"), os.urandom(32), **options)
    for place, files in SAMPLES.items():
        app.upload(SAMPLE_OWNER, files, place)

    kt.env["KEYTURN_DATABASE_URL"] = kt.database
    kt.env["LENZEYE_DATABASE_URL"] = app.database
    kt.env["MASTER_KEY"] = app.master.hex()
    hurried = kt.sections["keyturn"]
    kt.sections = manual_config()
    kt.sections["keyturn"] = hurried | kt.sections["keyturn"]
    kt.configure("lenzeye", session_lifetime=0)
    app.bucket.attach(kt)
    return app


def add_root(kt, name):
    """A new master key, as a root of that name."""
    master = os.urandom(32)
    kt.env[f"{name.upper()}_MASTER_KEY"] = master.hex()
    kt.configure(f"root {name}", type="env", name=f"{name.upper()}_MASTER_KEY")
    return master
