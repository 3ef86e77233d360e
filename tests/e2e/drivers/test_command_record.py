"""Nothing says "passed" when the command of repeat-run has failed, or has run no test by mistake."""

import signal
import subprocess
from xml.etree import ElementTree

import pytest
from harness import INSPECT, PATIENCE, RUN, environment, read_events, run
from launcher_suites import named
from scripted import CHECK_FORK, CMOCKA_KIND

REPORTS = "--junit junit.xml --html page.html".split()


def red_rows(path):
    cases = ElementTree.parse(path).iter("testcase")
    return [case for case in cases if case.find("failure") is not None or case.find("error") is not None]


def assert_red_when_read_later(folder):
    later = run([INSPECT, "report", "--junit", "later.xml", "--markdown", "later.md", "events"], folder)
    assert later.returncode == 0 and len(red_rows(folder / "later.xml")) == 1
    assert "Passed" not in later.stdout + (folder / "later.md").read_text()


@pytest.mark.parametrize("script", ['"$0"; exit 7', "exit 7", '"$0"; kill -ABRT $$'])
def test_a_failed_command_gets_a_red_row_in_every_format(script, tmp_path):
    result = run([RUN, *REPORTS, "--report-dir=events", "sh", "-c", script, CMOCKA_KIND.program], tmp_path)
    assert result.returncode == (7 if "exit" in script else -signal.SIGABRT)
    assert "repeat: Failed." in result.stderr and ("status 7" in result.stderr or "signal 6" in result.stderr)
    assert len(red_rows(tmp_path / "junit.xml")) == 1
    assert "<h1>Failed</h1>" in (tmp_path / "page.html").read_text()
    assert_red_when_read_later(tmp_path)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_command_is_red_even_if_it_ends_with_status_0(number, tmp_path):
    script = 'trap "exit 0" TERM; "$0" >/dev/null; echo ready; read line'
    command = [RUN, "--report-dir=events", "sh", "-c", script, CMOCKA_KIND.program]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(command, cwd=tmp_path, env=environment(), **pipes) as process:
        assert process.stdout.readline() == b"ready\n"
        process.send_signal(number)
        assert process.wait(PATIENCE) == (1 if number == signal.SIGTERM else -number)
        assert b"repeat: Passed" not in process.stderr.read()
    assert_red_when_read_later(tmp_path)


def test_the_record_outlasts_a_command_that_cleans_the_folder(tmp_path):
    assert run([RUN, "--report-dir=events", "sh", "-c", "rm -r events; exit 3"], tmp_path).returncode == 3
    assert_red_when_read_later(tmp_path)


@pytest.mark.parametrize("wrapper, do", [([], ""), ([], "b=fail*"), (["sh", "-c", '"$0"; exit'], "")])
def test_a_command_with_nothing_to_add_leaves_one_file_for_each_program(wrapper, do, tmp_path):
    run([RUN, "--report-dir=events", *wrapper, CMOCKA_KIND.program], tmp_path, DO=do)
    assert len(list((tmp_path / "events").iterdir())) == 1 and read_events(tmp_path / "events")[0]["kind"] == "runStarted"


@pytest.fixture
def two_programs(tmp_path):
    named(CMOCKA_KIND, tmp_path / "one"), named(CHECK_FORK, tmp_path / "two")
    return ["sh", "-c", "./one && ./two"]


@pytest.mark.parametrize(
    "flags, status, nearest",
    [
        ("--only suite/cor/b", 2, "suite/core/b, in two"),
        ("--only siute/b --until fail", 2, "suite/b, in one"),
        ("--only bin:twoo --maximum-repetitions 2", 2, "suite/core/a, in two"),
    ],
)
def test_only_with_a_typing_mistake(two_programs, flags, status, nearest, tmp_path):
    result = run([RUN, *flags.split(), *two_programs], tmp_path)
    assert result.returncode == status
    assert f"matches no test in any program; the nearest is {nearest}\n" in result.stderr


def test_only_needs_a_match_in_just_one_program(two_programs, tmp_path):
    result = run([RUN, "--only", "suite/core/b", "--until", "fail", *two_programs], tmp_path)
    assert result.returncode == 0 and "in any program" not in result.stderr
    plain = run(two_programs, tmp_path, preload=True, REPEAT_ONLY="suite/core/b", REPEAT_UNTIL="fail")
    assert (plain.returncode, (tmp_path / "count.b").stat().st_size) == (0, 6)


@pytest.mark.parametrize(
    "variables, status",
    [({}, 0), ({"REPEAT_UNTIL": "fail"}, 2), ({"REPEAT_UNTIL": "fail", "MAKELEVEL": 1}, 0)],
    ids=["retries", "hunt", "hunt-under-make"],
)
def test_only_with_a_typing_mistake_and_no_launcher(variables, status, tmp_path):
    result = run([CMOCKA_KIND.program], tmp_path, preload=True, REPEAT_ONLY="suite/bb", **variables)
    assert result.returncode == status and "the nearest is suite/b\n" in result.stderr
