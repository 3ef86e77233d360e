"""The quickstart, the package installer behind it, and the lint script."""

import shutil

import pytest
from harness import ROOT
from shipping import copy_source, run_tool


@pytest.fixture
def machine(tmp_path):
    """Runs install_missing where PATH holds only stand-ins. Gives its result and the calls that it made."""

    def install(packages, uid=0, sudo=None, apt="true"):
        log = tmp_path / "calls"
        log.touch()
        tools = {
            "id": f"echo {uid}",
            "dpkg-query": 'case "$4" in here) echo installed;; removed) echo not-installed;; *) exit 1;; esac',
            "apt-get": apt and f'echo "apt-get $*" >>{log}; {apt}',
            "sudo": sudo and f'echo sudo >>{log}; {sudo}',
            "cat": 'exec /bin/cat "$@"',
            "env": 'exec /usr/bin/env "$@"',
            "true": "exit 0",
            "uname": "echo x86_64",
        }
        for name, body in tools.items():
            if body:
                (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
                (tmp_path / name).chmod(0o755)
        script = f"set -euo pipefail; source scripts/packages.bash; install_missing {packages}; echo went on"
        result = run_tool(["/bin/bash", "-c", script], cwd=ROOT, check=False, PATH=tmp_path)
        return result, log.read_text().splitlines()

    return install


def test_nothing_missing_needs_no_privilege(machine):
    result, calls = machine("here", uid=1000, sudo="false")
    assert (result.stdout, calls) == ("went on\n", [])


def test_root_installs_only_what_is_missing(machine):
    result, (update, install) = machine("here removed unknown", sudo="false")
    assert "went on" in result.stdout
    assert update.endswith(" update")
    assert install.endswith(" --no-remove removed unknown")


def test_other_users_go_through_sudo(machine):
    result, calls = machine("unknown", uid=1000, sudo='exec "$@"')
    assert "went on" in result.stdout
    assert calls[-2] == "sudo" and calls[-1].endswith(" unknown")


@pytest.mark.parametrize(
    "setup, reason",
    [
        ({"uid": 1000}, "there is no sudo"),
        ({"uid": 1000, "sudo": "false"}, "sudo did not let you in"),
        ({"apt": "false"}, "apt-get failed"),
    ],
)
def test_failure_to_install_says_what_to_do(machine, setup, reason):
    result, _ = machine("here removed unknown", **setup)
    assert result.returncode == 1
    assert "went on" not in result.stdout
    assert reason in result.stderr
    assert "apt-get install --no-install-recommends removed unknown\n" in result.stderr


def test_system_without_apt_is_told_the_list(machine):
    result, _ = machine("here unknown", apt=None)
    assert "went on" in result.stdout
    assert "here unknown" in result.stderr


def test_quickstart_shows_both_frameworks(tmp_path):
    source = copy_source(tmp_path / "a folder")
    # The suite must install nothing.
    (source / "scripts/packages.bash").write_text("example_packages=()\ninstall_missing() { :; }\n")
    for _ in range(2):
        shown = run_tool([source / "scripts/quickstart"], cwd=tmp_path, CFLAGS="-O0", REPEAT_ATTEMPTS=1).stdout
        parts = shown.split("\n=== ")[1:]
        assert [part.split(",")[0] for part in parts] == ["cmocka", "cmocka", "check", "check"]
        for bare, preloaded in (parts[:2], parts[2:]):
            assert "(exit status 1)" in bare and "repeat: " not in bare
            assert "(exit status 0)" in preloaded and "attempt 1 of 3" in preloaded


FUNCTION = "int twice(%s value);\n\nint twice(%s value)\n{\n    return %s;\n}\n"


@pytest.mark.skipif(
    not all(map(shutil.which, ["clang-format", "clang-tidy", "shellcheck", "mypy"])), reason="needs the linters"
)
@pytest.mark.parametrize(
    "name, text, failed",
    [
        ("preload/base/new.c", FUNCTION % ("int", "int", "value * 2"), None),
        ("tests/new.c", FUNCTION % ("int", "int", "value*2"), "clang-format"),
        ("tests/new.c", FUNCTION % ("int", "int", "value - value"), "clang-tidy"),
        ("preload/base/new.c", FUNCTION % ("long", "long", "value * 2"), "gcc clang clang-tidy"),
        ("preload/base/new.h", '#include "preload/contract/patterns/glob.h"\n', "check-layers"),
        ("scripts/new", "#!/bin/sh\nrm $1\n", "shellcheck"),
        ("scripts/new.py", "def twice(value):\n    return value * 2\n", "mypy"),
        ("tests/new.py", "def twice(value):\n    return value * 2\n", None),
    ],
)
def test_lint_finds_each_kind_of_fault(tmp_path, name, text, failed):
    source = copy_source(tmp_path / "source")
    path = source / name
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    result = run_tool([source / "scripts/lint", path.name], cwd=path.parent, check=False)
    assert result.returncode == (1 if failed else 0), result.stdout
    assert result.stderr == (f"lint: failed: {failed}\n" if failed else "")
