"""A run on a pseudo-terminal of its own."""

import fcntl
import os
import re
import select
import struct
import termios

from trouble import Run, wait_until


class TerminalRun(Run):
    def __init__(self, folder, kind, through=(), columns=100, **keywords):
        self.keyboard, device = os.openpty()
        fcntl.ioctl(device, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
        self.received = b""
        options = {"stdin": device, "stdout": device, "stderr": device, "start_new_session": False}
        # Kept open, so that nothing is lost when the last process of the run closes it.
        self.device = device
        super().__init__(folder, kind, ["setsid", "--ctty", *through], options=options, **{"TERM": "xterm", **keywords})

    def receive(self):
        while select.select([self.keyboard], [], [], 0)[0]:
            self.received += os.read(self.keyboard, 1 << 16)

    @property
    def shown(self):
        self.receive()
        return self.received.decode(errors="replace").replace("\r\n", "\n")

    stderr = shown

    def await_text(self, pattern):
        return wait_until(lambda: re.search(pattern, self.shown), self)

    def type(self, keys):
        os.write(self.keyboard, keys.encode())

    def has_ended(self):
        self.receive()
        return self.process.poll() is not None

    def finish(self):
        wait_until(self.has_ended, self)
        os.write(self.device, b"\0")
        self.await_text("\0")
        return self

    def clean_up(self):
        super().clean_up()
        os.close(self.keyboard)
        os.close(self.device)
