"""A script that compares the output of a program which is meant to fail gets what it would without the library."""

import re

import pytest
from driven import FRAMEWORKS, calls, ctest
from harness import RUN, run
from scripted import CMOCKA_KIND, each

FAILING = "a=print* b=print+fail*"


def script_for(folder, kind, redirections=">out 2>err"):
    (folder / "script").write_text(f"{kind.program} {redirections}\necho status $? >>out\n")
    return ["sh", "script"]


def taken(folder):
    """Without times, seeds, and the numbers of calls and processes."""
    texts = [path.read_text() for path in (folder / "out", folder / "err") if path.exists()]
    return [re.sub(r"call \d|\d+ ms|\d\.\d{3}|R02S\w+|:\d+\)|\d\d:\d\d:\d\d", "", text) for text in texts]


def bare_and_retried(tmp_path, kind, start, do=FAILING, redirections=">out 2>err", **variables):
    for name, preload in (("bare", False), ("retried", True)):
        (tmp_path / name).mkdir()
        command = start(tmp_path / name, script_for(tmp_path / name, kind, redirections))
        run(command, tmp_path / name, preload=preload, DO=do, **kind.variables, **variables)
    return taken(tmp_path / "bare"), taken(tmp_path / "retried")


def directly(folder, command):
    return command


def by_ctest(folder, command):
    return ctest(folder, " ".join(command))


def by_make(folder, command):
    (folder / "Makefile").write_text(f"check:\n\t{' '.join(command)}\n")
    return ["make"]


@each(FRAMEWORKS)
@pytest.mark.parametrize("start", [directly, by_ctest, by_make])
def test_a_lasting_failure_prints_what_it_does_bare(tmp_path, kind, start):
    bare, retried = bare_and_retried(tmp_path, kind, start)
    assert retried == bare and "a prints" in "".join(bare) and calls(tmp_path / "retried") == 3


@pytest.mark.parametrize("variables", [{"REPEAT_ISOLATION": "exec"}, {"REPEAT_SCOPE": "test"}, {"CMOCKA_MESSAGE_OUTPUT": "TAP"}], ids=str)
@pytest.mark.parametrize("do", [FAILING, "b=abort*", "b=exit1*"])
def test_so_does_it_in_other_ways_of_failing_and_retrying(tmp_path, do, variables):
    bare, retried = bare_and_retried(tmp_path, CMOCKA_KIND, directly, do, "2>err | cat >out", **variables)
    assert retried == bare and calls(tmp_path / "retried") == 3


@pytest.mark.parametrize("do, words", [("b=fail", "1 flaky"), ("a=fail b=pass,fail*", "1 failed")])
def test_any_other_course_is_shown_whole(tmp_path, do, words):
    _, (out, err) = bare_and_retried(tmp_path, CMOCKA_KIND, directly, do)
    assert "attempt 1 of 3" in err and words in err and "[       OK ] a" in out


def test_a_refused_retry_is_explained(tmp_path):
    _, (_, err) = bare_and_retried(tmp_path, CMOCKA_KIND, directly, REPEAT_RETRY_ON="crash")
    assert "is not retried" in err


def test_a_script_that_leaves_the_output_alone_shows_every_attempt(tmp_path):
    ran = run(script_for(tmp_path, CMOCKA_KIND, ""), tmp_path, preload=True, DO=FAILING)
    assert ran.stdout.count("b prints") == 3 and "attempt 3 of 3" in ran.stderr


def test_repeat_run_still_reports_the_attempts(tmp_path):
    (tmp_path / "script").write_text(f"{CMOCKA_KIND.program} >out 2>&1 || exit 1\n")
    ran = run([RUN, "sh", "script"], tmp_path, DO=FAILING)
    assert ran.returncode == 1 and "3 of 3" in ran.stderr and "repeat:" not in (tmp_path / "out").read_text()
