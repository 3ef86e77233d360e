import pytest

pytest_plugins = ["plugins.cpu_time", "plugins.selection", "plugins.skips"]
pytest.register_assert_rewrite("harness")


@pytest.fixture
def play(tmp_path):
    from scripted import Stage

    return Stage(tmp_path)
