"""Processes that are no test programs, and set-uid ones, are left alone."""

import os
import re
import shutil

import pytest
from builds import FRAMEWORKS, LIBRARIES, compile_suite, given, linked_to, visible
from harness import LIBRARY, run
from scripted import Kind

SETTINGS = {
    "none": {},
    "loud": {"REPEAT_VERBOSE": 1, "REPEAT_REPORT_DIR": "events", "REPEAT_CRITERIA": "EVERY", "REPEAT_CHAOS": "all"},
    "process scope": {"REPEAT_SCOPE": "process", "REPEAT_VERBOSE": 1, "REPEAT_REPORT_DIR": "events"},
    "another program": {"REPEAT_SCOPE": "process", "REPEAT_MATCH": "bin:tests"},
    "bad": {"REPEAT_SCOPE": "planet", "REPEAT_ATTEMPTS": "many", "REPEAT_ATEMPTS": 2},
    "missing rules": {"REPEAT_CONFIG": "missing.ini"},
    "bad rules": {"REPEAT_CONFIG": "Makefile"},
}
each_setting = pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)

MAKEFILE = """\
check: program
\t./program; echo $$? >>log
\techo to stderr >&2; exit 3
program: program.c
\tcc program.c -o program
"""


@each_setting
def test_make_sh_and_cc(settings, tmp_path):
    seen = []
    for preload in [False, True]:
        folder = tmp_path / str(preload)
        folder.mkdir()
        (folder / "Makefile").write_text(MAKEFILE)
        (folder / "program.c").write_text("int main(void) { return 5; }\n")
        result = run(["make", "check"], folder, preload, **settings)
        assert (result.returncode, (folder / "log").read_text()) == (2, "5\n")
        seen.append((result.stdout, result.stderr, sorted(os.listdir(folder))))
    assert seen[0] == seen[1]


@each_setting
def test_a_process_keeps_its_parent_descriptors_signals_and_environment(settings, tmp_path):
    script = "echo $PPID; ls /proc/self/fd; grep -E '^(Sig[BIC]|Threads)' /proc/self/status; env -u LD_PRELOAD"
    bare, ours = (run(["sh", "-c", script], tmp_path, preload, **settings) for preload in [False, True])
    assert (ours.returncode, ours.stdout, ours.stderr) == (0, bare.stdout, "")
    assert ours.stdout.startswith(f"{os.getpid()}\n")


@each_setting
def test_nothing_else_is_loaded(settings, tmp_path):
    def files(preload):
        return set(re.findall(r"/\S+", run(["cat", "/proc/self/maps"], tmp_path, preload, **settings).stdout))

    assert files(True) - files(False) == {str(LIBRARY)}


@pytest.mark.parametrize("scope", ["suite", "process"])
def test_only_the_test_program_under_a_shell_is_repeated(play, scope):
    kind = Kind("cmocka")
    result = play(kind, "b=fail*", command=["sh", "-c", f"echo ran >>shell; '{kind.program}'; exit 4"], scope=scope)
    assert (result.status, result.count("b"), result.lines("shell")) == (4, 3, ["ran"]), result


def make_set_gid(program):
    """The kernel flags a set-gid program just as it does a set-uid one, and this needs no second user."""
    groups = {65534} if os.getuid() == 0 else set(os.getgroups()) - {os.getgid()}
    if not groups:
        pytest.skip("it takes root or a second group to make a program change its identity")
    os.chown(program, -1, min(groups))
    os.chmod(program, 0o2750)


@pytest.mark.parametrize("framework", FRAMEWORKS)
@pytest.mark.parametrize("settings", ["none", "loud", "process scope", "bad", "missing rules"])
def test_settings_are_ignored_when_a_program_changes_its_identity(play, framework, settings, tmp_path):
    if os.statvfs(tmp_path).f_flag & os.ST_NOSUID:
        pytest.skip("the temporary folder is mounted nosuid")
    # The loader drops LD_PRELOAD for such a program, so the library is linked in, after a static framework.
    ours = ["-Wl,--no-as-needed", *linked_to(LIBRARY)]
    libraries = [*ours, *LIBRARIES["cmocka"]] if framework == "cmocka" else [*LIBRARIES["check"], *ours]
    kind = given(framework, shutil.copy(compile_suite(framework, libraries=libraries), tmp_path / "tests"))
    assert play.bare(kind, "b=fail").status == 0

    make_set_gid(kind.program)
    result = play.bare(kind, "b=fail", **SETTINGS[settings])
    assert visible(result) == visible(play.bare(Kind(framework), "b=fail"))
    assert result.status == 1 and not (result.folder / "events").exists()
