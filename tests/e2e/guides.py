"""The manual's blocks of commands, and a shell that runs them as they are written."""

import os
import re
import subprocess
from pathlib import Path

from harness import PATIENCE_SECONDS, Result

REPOSITORY = Path(__file__).parents[2]


def blocks(page, language="sh"):
    text = (REPOSITORY / page).read_text()
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def block(page, words, language="sh"):
    """The one block on a page that has those words."""
    (found,) = [text for text in blocks(page, language) if words in text]
    return found


def shell_command(kt, script):
    path = f"{Path(kt.binary).parent}:{os.environ['PATH']}"
    return ["env", f"PATH={path}", "bash", "-eo", "pipefail", "-c", script]


def follow(kt, page, words, swap=None, code=0, cwd=None):
    """Runs a block. swap has what a reader would put in place of the page's examples."""
    script = block(page, words)
    for example, own in (swap or {}).items():
        assert example in script
        script = script.replace(example, str(own))
    options = {"cwd": cwd or kt.folder, "env": kt.env, "timeout": PATIENCE_SECONDS}
    result = Result(
        subprocess.run(
            shell_command(kt, script), input=b"", capture_output=True, check=False, **options
        )
    )
    assert result.code == code, f"{script}\nexit {result.code}\n{result.out}\n{result.err}"
    return result
