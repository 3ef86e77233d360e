"""repeat-inspect diagnose on staged faults. tests/bench/diagnose.py measures it on realistic ones."""

import json
import math
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from harness import INSPECT, LIBRARY, RUN, environment, needs, run
from suites.faults.catalogue import FRAMEWORKS, build, full_id

each_framework = pytest.mark.parametrize("framework", FRAMEWORKS)
# No limit in time has a say, so the seed and the staged suite decide everything.
STEADY = ["--seed=1", "--duration=1h", "--timeout=1h"]


class Study:
    def __init__(self, folder, framework="cmocka", suite="staged", **variables):
        self.folder, self.framework, self.program = folder, framework, build(suite, framework)
        (folder / "tmp").mkdir(exist_ok=True)
        self.variables = {"CK_FORK": "no", "TMPDIR": folder / "tmp", **variables}
        if re.search("dice|once", variables.get("FAILS_IF", "")):
            self.dice = open(folder / "dice", "ab")
            self.variables |= {"DICE": self.dice.fileno(), "pass_fds": [self.dice.fileno()]}

    def run(self, *words, inspector=INSPECT):
        result = run([inspector, "diagnose", *STEADY, *words, "--", self.program], self.folder, **self.variables)
        assert list((self.folder / "tmp").glob("diagnose-*")) == []
        return result

    def diagnose(self, *options, test="late/target", inspector=INSPECT):
        result = self.run("--json", *options, full_id(test, self.framework), inspector=inspector)
        assert (result.returncode, result.stderr) == (0, "")
        return json.loads(result.stdout)

    def expect(self, cause, culprits=(), *options, confidence="high", **naming):
        finding = self.diagnose(*options, **naming)
        culprits = [full_id(culprit, self.framework) for culprit in culprits]
        assert (finding["cause"], finding["culprits"], finding["confidence"]) == (cause, culprits, confidence), finding
        if cause != "stable":
            shown = run(["sh", "-c", finding["command"]], self.folder, **self.variables)
            assert shown.returncode != 0 and re.search("repeat: (summary of|Failed)", shown.stderr), shown.stderr
        return finding


def evidence(finding):
    return {row["experiment"]: (row["failures"], row["attempts"]) for row in finding["evidence"]}


@each_framework
@pytest.mark.parametrize(
    "tests, fails_if, cause, culprits",
    [
        ("..a..T.", "a", "polluted", ["late/t2"]),
        (".a.|..T", "a", "polluted", ["early/t1"]),
        (".b.|.a.T", "a,b", "polluted", ["early/t1", "late/t5"]),
        ("a.c.a.T", "a", "polluted", ["late/t4"]),
        (".ac.|.T", "a", "polluted", ["early/t1"]),
        ("..a..T", "!a", "needs-earlier-test", ["late/t2"]),
        ("..a.T", "a,dice", "polluted", ["late/t2"]),
    ],
)
def test_names_the_culprits(tmp_path, framework, tests, fails_if, cause, culprits):
    finding = Study(tmp_path, framework, TESTS=tests, FAILS_IF=fails_if).expect(cause, culprits)
    assert "the staged fault" in finding["symptom"]["message"]


@each_framework
def test_finds_a_later_test_that_pollutes_without_needing_luck(tmp_path, framework):
    finding = Study(tmp_path, framework, TESTS=".T.a.", FAILS_IF="a").expect("polluted", ["late/t3"])
    assert "REPEAT_SHUFFLE=1" in finding["command"] and "in its shuffled suite" not in evidence(finding)


def test_finds_a_later_test_that_pollutes_only_when_shuffled(tmp_path):
    """The test after the culprit cleans up."""
    finding = Study(tmp_path, TESTS=".T.ac", FAILS_IF="a").expect("polluted", ["late/t3"], "--attempts=15")
    assert "REPEAT_SHUFFLE=1" in finding["command"] and "in its shuffled suite" in evidence(finding)


@each_framework
def test_a_crash_and_a_failed_setup_are_failures_too(tmp_path, framework):
    study = Study(tmp_path, framework, TESTS=".a|.T", FAILS_IF="a", FAILS_BY="abort")
    symptom = study.expect("polluted", ["early/t1"])["symptom"]
    assert symptom["result"] == "crash"
    assert "abort();" in Path(symptom["file"]).read_text().splitlines()[symptom["line"] - 1]
    Study(tmp_path, framework, TESTS=".a|.T", FAILS_IF="!a", FAILS_BY="setup").expect("needs-earlier-test", ["early/t1"])
    Study(tmp_path, framework, TESTS=".a|.T", FAILS_IF="a", FAILS_BY="setup").expect("polluted", ["early/t1"])


def test_runs_grow_with_the_logarithm_and_the_list_outgrows_a_variable(tmp_path):
    stem = "n" * 100

    def runs(count):
        tests = ["."] * count
        tests[count // 3], tests[-2] = "a", "b"
        study = Study(tmp_path, TESTS="".join(tests) + "T", FAILS_IF="a,b", NAME=stem)
        return study.expect("polluted", [f"late/{stem}{count // 3}", f"late/{stem}{count - 2}"])["runs"]

    assert 2048 * len(stem) > 128 * 1024
    assert runs(2048) - runs(8) <= 2 * math.log2(2048 / 8)


def test_says_when_no_few_tests_are_to_blame(tmp_path):
    finding = Study(tmp_path, TESTS="." * 24 + "T", FAILS_IF="crowd").expect("polluted", confidence="low")
    assert "piles up" in finding["explanation"]


def test_says_when_a_lasting_file_prevents_bisection(tmp_path):
    finding = Study(tmp_path, TESTS=".f.T", FAILS_IF="file").expect("polluted", (), "--no-sandbox", confidence="low")
    assert "removes it first" in finding["explanation"]


def test_a_command_that_removes_the_file_makes_bisection_possible(tmp_path):
    study = Study(tmp_path, "check", TESTS=".f.T", FAILS_IF="file", CK_FORK="yes")
    words = ["--json", "target", "--", "sh", "-c", 'rm -f left; "$0"', study.program]
    finding = json.loads(run([INSPECT, "diagnose", *STEADY, *words], tmp_path, **study.variables).stdout)
    assert (finding["testID"], finding["culprits"]) == ("late/core/target", ["late/core/t1"])


@pytest.mark.parametrize("fails_if", ["ran-in-process", "ran-in-tmpdir", "every-other"])
@each_framework
def test_not_repeatable(tmp_path, framework, fails_if):
    Study(tmp_path, framework, FAILS_IF=fails_if).expect("not-repeatable", (), "--attempts=2")


def test_not_repeatable_for_good(tmp_path):
    finding = Study(tmp_path, "check", "leftover_file").expect(
        "not-repeatable", (), "--no-sandbox", test="store/takes_the_lock"
    )
    failures, attempts = evidence(finding)["alone"]
    assert failures == attempts - 1


@pytest.mark.parametrize(
    "tests, fails_if, chaos", [("T", "sched,dice", "sched"), ("T", "cpu", "cpu"), ("aT", "a,sched", "sched,cpu")]
)
def test_timing(tmp_path, tests, fails_if, chaos):
    finding = Study(tmp_path, TESTS=tests, FAILS_IF=fails_if).expect("timing", (), "--attempts=20")
    assert f"REPEAT_CHAOS={chaos} " in finding["command"]


@each_framework
def test_memory_by_its_contents(tmp_path, framework):
    finding = Study(tmp_path, framework, "unset_field").expect("memory", test="session/starts_without_rights")
    assert finding["symptom"]["file"].endswith("unset_field.c") and finding["symptom"]["line"] > 0


def test_valgrind_gives_the_line_for_memory(tmp_path):
    needs("valgrind")
    finding = Study(tmp_path, "cmocka", "use_after_free").expect("memory", test="queue/reports_the_cost")
    assert finding["place"]["file"].endswith("use_after_free.c") and finding["place"]["line"] > 0
    assert '"Invalid read of size' in finding["explanation"] and "free'd" in finding["explanation"]


def test_memory_without_valgrind_has_no_line(tmp_path):
    finding = Study(tmp_path, "cmocka", "use_after_free", PATH=tmp_path).diagnose(test="queue/reports_the_cost")
    assert (finding["cause"], finding["place"]) == ("memory", None) and "With valgrind installed" in finding["remedy"]


def test_memory_by_its_addresses(tmp_path):
    if run(["setarch", "-R", "true"]).returncode != 0:
        pytest.skip("this system does not let a process fix its addresses")
    finding = Study(tmp_path, FAILS_IF="!fixed-addresses,dice").expect("memory")
    assert evidence(finding)["alone, at fixed addresses"][0] == 0


def test_a_failure_with_no_traced_source_is_unknown(tmp_path):
    Study(tmp_path, TESTS=".T", FAILS_IF="dice").expect("unknown", (), "--attempts=20", confidence="low")


def test_a_failure_that_never_came_back_is_not_stable(tmp_path):
    finding = Study(tmp_path, TESTS="T", FAILS_IF="zone,once").diagnose("--attempts=4")
    assert (finding["cause"], evidence(finding)["in other environments"][0]) == ("unknown", 1), finding


def test_always_fails(tmp_path):
    finding = Study(tmp_path, "check", TESTS=".T", FAILS_IF="always").expect("always-fails", (), "--attempts=4")
    assert all(failures == attempts for failures, attempts in evidence(finding).values())


def test_a_hang_is_a_failure(tmp_path):
    finding = Study(tmp_path, FAILS_IF="always", FAILS_BY="hang").diagnose("--attempts=1", "--timeout=200ms")
    assert (finding["cause"], finding["symptom"]["result"]) == ("always-fails", "timeout")
    assert "REPEAT_TIMEOUT=200ms" in finding["command"]


def test_the_limit_ends_a_run_that_would_not_end(tmp_path):
    """The run's own timeout is an hour."""
    finding = Study(tmp_path, TESTS="aT", FAILS_IF="a", FAILS_BY="hang").diagnose("--limit=1s")
    assert (finding["confidence"], finding["outOfTime"]) == ("low", True) and "the earlier tests" in finding["notTried"]


def test_a_neighbour_that_never_ends_does_not_hold_up_the_diagnosis(tmp_path):
    finding = Study(tmp_path, TESTS="Th", FAILS_IF="ran-in-process").diagnose("--attempts=1", "--duration=1s", "--limit=100s")
    assert finding["cause"] == "not-repeatable"


def test_stable_despite_the_users_settings_and_an_earlier_crash(tmp_path):
    study = Study(tmp_path, TESTS=".xT", REPEAT_ONLY="nothing", REPEAT_JOBS="bad", REPEAT_SCOPE="process")
    finding = study.diagnose("--attempts=2")
    assert (finding["cause"], finding["command"], finding["symptom"]) == ("stable", None, None)
    assert finding["confidence"] != "high" and not finding["outOfTime"]
    assert "other machines, compilers and libraries" in finding["notTried"] and "Not tried: " in finding["explanation"]
    assert evidence(finding)["after the earlier tests"][1] > 0


def test_the_text_keeps_names_as_text(tmp_path):
    stem = "it's $(touch hacked), [x]* \033[31m"
    study = Study(tmp_path, TESTS=".aT", FAILS_IF="a", NAME=stem)
    output = study.run("late/target").stdout
    assert "cause:   polluted (high confidence)\nculprit: late/it's $(touch hacked), [x]* \\x1b[31m1\n" in output
    assert "       8        8  with only the culprits" in output and "\033" not in output
    shown = run(["sh", "-c", output.splitlines()[-1]], tmp_path, **study.variables)
    assert "the staged fault" in shown.stderr and not (tmp_path / "hacked").exists()


def test_works_from_a_folder_that_the_loader_cannot_name(tmp_path):
    home = tmp_path / "my tools"
    home.mkdir()
    for product in INSPECT, LIBRARY, RUN:
        shutil.copy(product, home)
    Study(tmp_path, TESTS="aT", FAILS_IF="a").expect("polluted", ["late/t0"], inspector=home / INSPECT.name)


@pytest.mark.parametrize(
    "words, variables, complaint",
    [
        (["late/targe"], {}, "no test that matches 'late/targe' ran in {}. These have a like name:\n  late/target\n"),
        (["other"], {"TESTS": "." * 12}, "These ran:\n  late/t0\n"),
        (["t?"], {"TESTS": "..T"}, "'t?' matches 2 tests; name one of them:\n  late/t0\n  late/t1\n"),
        (["target"], {"FAILS_IF": "always", "FAILS_BY": "skip"}, "late/target skips itself"),
        ([], {}, "no test was given"),
        (["a", "b"], {}, "give one test"),
        (["--fast", "a"], {}, "unknown option --fast"),
        (["--attempts=0", "a"], {}, "--attempts"),
        (["--timeout", "0", "a"], {}, "--timeout must be more than 0"),
        (["--duration", "soon", "a"], {}, "soon"),
    ],
)
def test_refuses_with_the_reason(tmp_path, words, variables, complaint):
    study = Study(tmp_path, **variables)
    result = study.run(*words)
    assert (result.returncode, result.stdout) == (2, "")
    assert complaint.format(study.program) in result.stderr


@pytest.mark.parametrize(
    "words, complaint",
    [
        (["a"], "no program was given"),
        (["a", "--seed"], "--seed needs a value"),
        (["a", "--", "./missing"], "cannot run ./missing: No such file or directory"),
        (["a", "--", "sh", "-c", "echo oops; exit 3"], "exited with status 3. Its output ended with:\noops\n"),
        (["--timeout=1ms", "a", "--", "sleep", "1000"], "ended because no test began or ended"),
    ],
)
def test_refuses_what_is_no_test_program(tmp_path, words, complaint):
    result = run([INSPECT, "diagnose", *words], tmp_path)
    assert result.returncode == 2 and complaint in result.stderr


def test_refuses_an_id_that_two_programs_share(tmp_path):
    result = run([INSPECT, "diagnose", "late/target", "--", "sh", "-c", '"$0"; "$0"', build("staged", "cmocka")])
    assert result.returncode == 2 and "in 2 programs" in result.stderr


def test_an_interruption_leaves_nothing(tmp_path):
    study = Study(tmp_path, FAILS_IF="always", FAILS_BY="hang")
    os.mkfifo(tmp_path / "hanging")
    # Every process of the run inherits this pipe, so its end shows that all of them are gone.
    watched, inherited = os.pipe()
    command = [INSPECT, "diagnose", *STEADY, "late/target", "--", study.program]
    with subprocess.Popen(command, cwd=tmp_path, env=environment(**study.variables), pass_fds=[inherited]) as process:
        os.close(inherited)
        assert (tmp_path / "hanging").read_text() == "."
        process.terminate()
    assert process.returncode == -signal.SIGTERM
    assert os.read(watched, 1) == b"" and os.listdir(tmp_path / "tmp") == []
    os.close(watched)
