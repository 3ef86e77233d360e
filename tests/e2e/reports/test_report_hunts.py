"""The reports of a hunt: each failure at its place in the strip, and with its own output."""

import re

import pytest
from driven import FRAMEWORKS
from harness import CMOCKA, compile_c, run
from scripted import CHECK_FORK, CHECK_NOFORK, CMOCKA_KIND, each
from suites.reporting.report_kit import attempt, ended, event, make_reports, reports_of, started, verdict

ATTEMPTS, STRIDE = 1280, 32
HUNT = {"REPEAT_CRITERIA": "EVERY", "REPEAT_REPORT_DIR": "events", "LIBREPEAT_NO_WHOLE_RUNS": 1}


def hunt(folder, attempts=ATTEMPTS, **variables):
    program = compile_c(["reporting/periodic.c"], CMOCKA)
    assert run([program], folder, preload=True, REPEAT_ATTEMPTS=attempts, **HUNT, **variables).returncode != 0
    return make_reports(folder, folder / "events")


def failures_by_cell(fails):
    return [sum(map(fails, range(first, first + STRIDE))) for first in range(1, ATTEMPTS, STRIDE)]


@pytest.mark.parametrize("jobs", [1, 3])
def test_failures_among_folded_passes_are_drawn_where_they_happened(tmp_path, jobs):
    reports = hunt(tmp_path, REPEAT_JOBS=jobs)
    fourth, late, half = (reports.row(f"g/{name}") for name in ("every_fourth", "once_late", "skips_half"))
    assert [(row["stride"], row["length"]) for row in (fourth, late, half)] == [(STRIDE, ATTEMPTS)] * 3
    assert (fourth["cellFailures"], fourth["rate"]["failures"], fourth["trials"]) == ([8] * 40, 320, ATTEMPTS)
    assert (late["cellFailures"], late["cells"]) == (failures_by_cell(lambda n: n == 1111), "p" * 34 + "f" + "p" * 5)
    assert half["cells"] == "p" * 40


@pytest.mark.parametrize("jobs", [1, 3])
def test_so_are_those_of_a_fixture(tmp_path, jobs):
    row = hunt(tmp_path, REPEAT_JOBS=jobs, SETUP_FAILS=1).row("g (fixtures)")
    assert (row["cellFailures"], row["trials"]) == (failures_by_cell(lambda n: n % 7 == 0), ATTEMPTS)


def test_a_shard_has_a_cell_for_each_of_its_own_attempts(tmp_path):
    assert hunt(tmp_path, attempts=24, REPEAT_SHARD="2/3").row("g/every_fourth")["cells"] == "ppfpppfp"


def test_attempts_that_end_out_of_order_take_the_places_of_their_numbers(tmp_path):
    def run_of(*order):
        body = [e for n in order for e in attempt("g/a", n, "failure" if n == 2 else "passed")]
        return started(settings={"jobs": "4"}) + body + verdict("failed", 4, criteria="EVERY") + ended(1)

    reports = reports_of(tmp_path, run_of(4, 3, 2, 1), run_of(2, 4, 1), run_of(3, 1, 4, 2), run_of(4, 2, 3, 1))
    assert reports.row("g/a")["cells"] == "pfpp pfnp pfpp pfpp"


def test_each_run_of_a_long_strip_starts_where_the_one_before_ended(tmp_path):
    passes = [event("attemptsFolded", unit="g", count=2047, tests=[{"testID": "g/a", "passed": 2047, "skipped": 0}])]
    runs = [started() + attempt("g/a", n, "failure") + passes + verdict("failed", 2048) + ended(1) for n in (2048, 65)]
    assert reports_of(tmp_path, *runs).row("g/a")["cells"] == "p" * 31 + "fpf" + "p" * 30


def outputs_of_failures(play, kind, do, **settings):
    """With a duration, even a short hunt is a quiet one."""
    settings = {"criteria": "EVERY", "attempts": 8, "duration": "1h", "report_dir": "events", "LAYOUT": "suite:a,b,c", **settings}
    ran = play(kind, do, LIBREPEAT_NO_WHOLE_RUNS=1, **settings)
    assert ran.status != 0, ran
    return [each["output"] for each in ran.events() if "output" in each and each["result"] != "skipped"]


def prints_in(output):
    return re.findall(r"(\w+) prints in call (\d+)", output)


TWO_FAIL = "a=print* b=print,print,print+fail,print* c=print,print,print+fail,print,print+fail,print*"


# A forked test of Check loses what it has not flushed when it fails.
@each([CHECK_NOFORK if kind == CHECK_FORK else kind for kind in FRAMEWORKS])
def test_a_failure_has_only_its_own_output(play, kind):
    outputs = outputs_of_failures(play, kind, TWO_FAIL)
    assert list(map(prints_in, outputs)) == [[("b", "3")], [("c", "3")], [("c", "5")]]
    assert re.sub(r"\d", "", outputs[1]) == re.sub(r"\d", "", outputs[2])


@pytest.mark.parametrize(
    "settings",
    [{"isolation": "none", "rollback": "memory"}, {"isolation": "exec"}, {"command": ["sh", "-c", 'exec "$0" 2>&1', CMOCKA_KIND.program]},
     {"command": ["sh", "-c", 'ulimit -f 9999; exec "$0"', CMOCKA_KIND.program]}],
    ids=["no isolation", "new starts", "one stream", "a limit on file size"],
)  # fmt: skip
def test_so_it_has_however_the_hunt_runs(play, settings):
    outputs = outputs_of_failures(play, CMOCKA_KIND, TWO_FAIL, **settings)
    assert list(map(prints_in, outputs)) == [[("b", "3")], [("c", "3")], [("c", "5")]]
    assert "b was told" not in outputs[1] and "FAILED" not in outputs[1]


def test_and_so_has_a_crash(play):
    (output,) = outputs_of_failures(play, CMOCKA_KIND, "a=print* b=print* c=pass,pass,shell+abort", SHELL_COMMAND="echo mine")
    assert "mine" in output and not prints_in(output)


@pytest.mark.parametrize("settings", [{"criteria": "SOME", "duration": ""}, {}], ids=["retries", "hunt"])
def test_and_a_fixture_of_the_suite(play, settings):
    do = "c=shell* suite_teardown=shell+fail*"
    outputs = outputs_of_failures(play, CHECK_FORK, do, SHELL_COMMAND="echo once", **settings)
    assert outputs[1].count("once") == 1
