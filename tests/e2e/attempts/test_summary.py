"""The last lines of a run: counts that agree, honest bounds, settings without effect, and the next command."""

import re
import shutil

import pytest
from harness import BUILD, CMOCKA, LIBRARY, RUN, compile_c, read_events, run
from scripted import CMOCKA_KIND
from suites.reporting.report_kit import make_reports


@pytest.mark.parametrize("scope, attempts", [("suite", 2), ("process", 3)])
def test_a_hunts_counts_agree_when_a_failure_cuts_off_another_job(tmp_path, scope, attempts):
    """The last attempt of a whole program runs alone, so two run at once only if there is a third."""
    program = compile_c(["reporting/cut_off.c"], CMOCKA)
    hunt = ["--until=fail", "--jobs=2", f"--attempts={attempts}", f"--scope={scope}", "--report-dir=events"]
    said = run([RUN, *hunt, program], cwd=tmp_path).stderr
    [counted] = re.findall(r"(\d+ of \d+) attempts? failed; failure rate (\S+)", said)
    assert re.findall(r"(\d+ of \d+) +(\S+) .* g/first$", said, re.M) == [counted]
    # Only the last attempt waits until its results have been read. Another can be cut off before that.
    assert counted == ("1 of 2", "50.0%") or (attempts == 3 and counted == ("1 of 1", "100%"))


def test_a_hunts_counts_leave_out_attempts_that_skipped_the_test(play):
    said = play(CMOCKA_KIND, "a=fail,skip,pass", criteria="every").said
    assert "suite/a: 1 of 2 attempts failed" in said and "suite/a (failed in 1 of 2 attempts)" in said


def idle(ran):
    return re.findall(r"warning: (.*) has no effect", ran.said)


@pytest.mark.parametrize(
    "settings, named",
    [
        ({"shuffle": 1, "scope": "test"}, ["REPEAT_SHUFFLE=1"]),
        ({"serial": 1, "scope": "test"}, ["REPEAT_SERIAL=1"]),
        ({"seed": 7}, ["REPEAT_SEED=7"]),
        ({"backoff": "jitter", "max_delay": "1s"}, ["REPEAT_BACKOFF=jitter", "REPEAT_MAX_DELAY=1s"]),
        ({"until": "fail", "retry_on": "crash", "flaky": "fail"}, ["REPEAT_RETRY_ON=crash", "REPEAT_FLAKY=fail"]),
        ({"criteria": "every", "retry_message": "x", "max_retries": 1}, ["REPEAT_RETRY_MESSAGE=x", "REPEAT_MAX_RETRIES=1"]),
        ({"attempts": 1, "delay": "1s", "cleanup": "true"}, ["REPEAT_DELAY=1s", "REPEAT_CLEANUP=..."]),
        ({"attempts": 1, "until": "fail", "duration": "1m"}, ["REPEAT_DURATION=1m"]),
        ({"shuffle": 0, "scope": "test", "backoff": "fixed", "seed": "random"}, []),
        ({"shuffle": 1, "seed": 7, "delay": "1ms", "backoff": "jitter", "retry_on": "failure"}, []),
    ],
)
def test_a_setting_without_effect_gets_one_warning(play, settings, named):
    assert idle(play(CMOCKA_KIND, "a=fail", **settings)) == named


def test_a_green_run_with_retries_hears_only_of_shuffling(play):
    assert play(CMOCKA_KIND, backoff="jitter").stderr == play.bare(CMOCKA_KIND).stderr
    assert idle(play(CMOCKA_KIND, backoff="jitter", shuffle=1, scope="test")) == ["REPEAT_SHUFFLE=1"]


@pytest.mark.parametrize(
    "rules, settings, named",
    [
        ("attempts = 1\ndelay = 1ms\n[a]\nattempts = 3\n", {}, []),
        ("attempts = 1\n[b]\ndelay = 1ms\n[*]\nattempts = 3\n", {}, []),
        ("[a]\nscope = test\nserial = on\n", {}, ["serial = on"]),
        ("retry_on = crash\n", {"criteria": "every"}, []),
    ],
)
def test_a_rule_without_effect(play, tmp_path, rules, settings, named):
    (tmp_path / "rules.ini").write_text(rules)
    ran = play(CMOCKA_KIND, "a=fail", config=tmp_path / "rules.ini", **settings)
    assert [each.split(" (")[0] for each in idle(ran)] == named


def test_shuffling_one_test_and_matching_none_are_noticed(play):
    assert "REPEAT_SHUFFLE had no effect" in play(CMOCKA_KIND, shuffle=1, only="a").said
    assert "leaves out every test" in play(CMOCKA_KIND, criteria="every", match="typo").said
    assert "leaves out every test" not in play(CMOCKA_KIND, criteria="every", match="a").said


def test_the_warnings_reach_repeat_runs_summary_when_the_programs_output_is_hidden(play):
    hidden = ["sh", "-c", '"$0" >/dev/null 2>&1; "$0" >/dev/null 2>&1', CMOCKA_KIND.program]
    ran = play(CMOCKA_KIND, command=[RUN, "--maximum-repetitions=2", "--shuffle", *hidden], preload=False)
    assert idle(ran) == ["REPEAT_SHUFFLE=on"]
    ran = play(CMOCKA_KIND, command=[RUN, "--match=typo", *hidden], preload=False)
    assert ran.said.count("leaves out every test") == 1


@pytest.mark.parametrize(
    "do, command",
    [
        ("a=fail", "repeat-inspect diagnose suite/a"),
        ("a=fail b=fail*", "repeat-inspect diagnose suite/b"),
        ("suite_setup=fail*", "repeat-run --criteria EVERY --attempts 20"),
    ],
)
def test_the_summary_and_the_report_end_with_the_next_command(play, tmp_path, do, command):
    ran = play(CMOCKA_KIND, do, command=[CMOCKA_KIND.program, "two words"], scope="test", report_dir="events")
    line = ran.stderr.splitlines()[-1].removeprefix("repeat: ")
    assert line.startswith("next: ") and line.endswith(f' {command} -- {CMOCKA_KIND.program} "$@")')
    assert make_reports(tmp_path, ran.folder).table.splitlines()[-1] == line


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_printed_commands_keep_what_the_driver_gave_the_test(tmp_path):
    folder = tmp_path / "sub folder"
    folder.mkdir()
    (tmp_path / "Makefile").write_text(
        f"check:\n\t@cd 'sub folder' && DO='a=fail*' MY_TOKEN=hush LD_PRELOAD=libm.so.6:{LIBRARY} {CMOCKA_KIND.program}\n"
    )
    settings = {"REPEAT_ATTEMPTS": 1, "REPEAT_SHUFFLE": 1, "REPEAT_REPORT_DIR": tmp_path / "events"}
    said = run(["make", "check"], cwd=tmp_path, **settings).stderr
    start = f" && cd '{folder}' && "
    (line,) = re.findall("next: .*\n", said)
    assert start in line and ' MY_TOKEN="$MY_TOKEN" ' in line
    assert line.endswith(f" LD_PRELOAD=libm.so.6 repeat-inspect diagnose suite/a -- {CMOCKA_KIND.program})\n")
    assert make_reports(tmp_path, tmp_path / "events").table.endswith(line)
    assert "hush" not in said + str(read_events(tmp_path / "events"))

    (again,) = re.findall("to run this attempt again: (.*)", said)
    assert start in again and f"LD_PRELOAD=libm.so.6:{LIBRARY} " in again
    assert "suite/a failed" in run(["sh", "-c", again], cwd=BUILD).stderr
