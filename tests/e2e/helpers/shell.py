"""An interactive bash with job control, on a pseudo-terminal of its own."""

import fcntl
import os
import re
import select
import struct
import subprocess
import termios

from harness import BUILD, PATIENCE, environment, process_table
from trouble import send

PROMPT = r"<status (\d+)> $"
GDB_PROMPT = r"\(gdb\) $"


class Shell:
    def __init__(self, folder, **variables):
        self.keyboard, self.device = os.openpty()
        fcntl.ioctl(self.device, termios.TIOCSWINSZ, struct.pack("4H", 500, 400, 0, 0))
        usual = {"PS1": "<status $?> ", "TERM": "dumb", "HISTFILE": "", "PATH": f"{BUILD}:{os.environ['PATH']}"}
        self.process = subprocess.Popen(
            ["setsid", "--ctty", "env", "--default-signal", "bash", "--norc", "-i"],
            cwd=folder,
            env=environment(**{**usual, **variables}),
            stdin=self.device,
            stdout=self.device,
            stderr=self.device,
        )
        self.type("", PROMPT)

    def type(self, keys, expected):
        """Gives all that the terminal shows from now until `expected` matches."""
        os.write(self.keyboard, keys.encode())
        shown = ""
        while not re.search(expected, shown, re.S):
            assert select.select([self.keyboard], [], [], PATIENCE)[0], shown
            shown += os.read(self.keyboard, 1 << 16).decode(errors="replace").replace("\r", "")
        return shown

    def finish(self, keys):
        """Types and waits for the shell's prompt. Gives the status, and what was shown."""
        shown = self.type(keys, PROMPT)
        return int(re.search(PROMPT, shown)[1]), shown

    def run(self, line):
        return self.finish(f"{line}\n")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        table, family = process_table(), [self.process.pid]
        for member in family:
            family += [number for number, (_, parent) in table.items() if parent == member]
        for member in family:
            send(member, 9)
        self.process.wait()
        os.close(self.keyboard)
        os.close(self.device)
