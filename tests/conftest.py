import signal

import pytest

pytest_plugins = ["plugins.cpu_time", "plugins.selection", "plugins.skips"]
pytest.register_assert_rewrite("harness")

# A run in the background or under nohup ignores these, and so would every program that a test sends them to.
for number in (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT):
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, lambda *_: None)


@pytest.fixture
def play(tmp_path):
    from scripted import Stage

    return Stage(tmp_path)
