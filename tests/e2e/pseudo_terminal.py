"""keyturn on a real pseudo-terminal, which is also its controlling one."""

import fcntl
import os
import re
import select
import struct
import subprocess
import termios

import pyte
from harness import PATIENCE_SECONDS

END_OF_FRAME = b"\x1b[J"


class Terminal:
    def __init__(self, kt, command, columns):
        self.screen, device = os.openpty()
        fcntl.ioctl(device, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
        streams = {"stdin": device, "stdout": device, "stderr": device}
        env = kt.env | {"TERM": "xterm"}
        self.settings_at_start = termios.tcgetattr(device)
        command = ["setsid", "--ctty", *command]
        self.popen = subprocess.Popen(command, cwd=kt.folder, env=env, **streams)
        os.close(device)
        self.bytes = b""
        self.columns = columns

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.popen.kill()
        self.popen.wait()
        os.close(self.screen)

    @property
    def text(self):
        return self.bytes.decode(errors="replace")

    def read(self):
        """False once the program has closed the terminal."""
        assert select.select([self.screen], [], [], PATIENCE_SECONDS)[0], self.text
        try:
            self.bytes += os.read(self.screen, 65536)
        except OSError:
            return False
        return True

    def expect(self, pattern):
        while not re.search(pattern, self.text):
            assert self.read(), self.text

    def await_screen(self, pattern):
        """Reads until the last whole frame, as a terminal emulator shows it, matches."""
        while True:
            shown = pyte.Screen(self.columns, 24)
            pyte.ByteStream(shown).feed(self.bytes.rpartition(END_OF_FRAME)[0] + END_OF_FRAME)
            text = "\n".join(line.rstrip() for line in shown.display).rstrip()
            if re.search(pattern, text):
                return text
            assert self.read(), self.text

    def type(self, keys):
        os.write(self.screen, keys.encode())

    def finish(self, code):
        while self.read():
            pass
        assert self.popen.wait(PATIENCE_SECONDS) == code, self.text
        return self.text
