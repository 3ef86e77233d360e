"""How a sweep uses one machine, and how it spreads over many."""

import json
import os
import re
import shutil

import pytest
from harness import BUILD, INSPECT, run
from sweeping import Sweep, make_project, project, sweep  # noqa: F401
from workshop import shop  # noqa: F401


def overlaps(lines):
    """Each set of labels whose tests ran at one moment."""
    spans = [(int(began), int(ended), label) for began, ended, label in map(str.split, lines)]
    return {tuple(sorted(label for began, ended, label in spans if began <= moment < ended)) for moment, _, _ in spans}


def fewest_runs(lines, labels):
    return min(sum(line.endswith(label) for line in lines) for label in labels)


def ctest_project(folder, **properties):
    entry = "add_test({0} tests {0} nap)\nset_tests_properties({0} PROPERTIES LABELS any {1})\n"
    return make_project(folder, "".join(entry.format(*item) for item in properties.items()))


def test_tests_that_sleep_run_side_by_side_beyond_the_processors(project):
    with Sweep(project, "./tests", "a", "nap") as running:
        running.wait_until("log", lambda lines: ("a",) * 5 in overlaps(lines))


def test_locks_and_dependencies_keep_programs_apart(tmp_path):
    ctest_project(tmp_path, a="RESOURCE_LOCK db", b="RESOURCE_LOCK db", c="", d="DEPENDS c")
    with Sweep(tmp_path, "ctest") as running:
        lines = running.wait_until("log", lambda lines: fewest_runs(lines, "abcd") >= 4 and max(map(len, overlaps(lines))) > 1)
    for labels in overlaps(lines):
        assert labels.count("a") + labels.count("b") <= 1 and not {"c", "d"} <= set(labels)


def meson_project(folder):
    make_project(folder, "")
    tests = "test('a', t, args: ['a', 'nap'], is_parallel: false)\ntest('b', t, args: ['b', 'nap'])\n"
    (folder / "meson.build").write_text(f"project('p')\nt = find_program('tests')\n{tests}")
    assert run(["meson", "setup", "build"], folder).returncode == 0
    return ["meson", "test", "-C", "build"]


@pytest.mark.parametrize("driver", ["ctest", "meson"])
def test_a_serial_test_has_the_machine_to_itself(tmp_path, driver):
    command = meson_project(tmp_path) if driver == "meson" else ctest_project(tmp_path, a="RUN_SERIAL TRUE", b="") and ["ctest"]
    # It takes turns with the others in phases, each a twentieth of the duration.
    with Sweep(tmp_path, "--duration=1m", *command) as running:
        lines = running.wait_until("log", lambda lines: fewest_runs(lines, "ab") >= 5)
    assert {labels for labels in overlaps(lines) if "a" in labels} == {("a",)}


def test_a_fixture_is_set_up_for_each_run(tmp_path):
    make_project(tmp_path, """
        add_test(stop bash -c "rm server && { echo stopped >&$LOG; true; }")
        add_test(client tests client)
        add_test(start sh -c "test $GIVEN = yes && mv installed server")
        add_test(install touch installed)
        set_tests_properties(client PROPERTIES FIXTURES_REQUIRED server)
        set_tests_properties(start PROPERTIES FIXTURES_SETUP server FIXTURES_REQUIRED files ENVIRONMENT GIVEN=yes)
        set_tests_properties(install PROPERTIES FIXTURES_SETUP files)
        set_tests_properties(stop PROPERTIES FIXTURES_CLEANUP server)
        """)
    with Sweep(tmp_path, "--json", "ctest") as running:
        running.wait_until("log", lambda lines: len(lines) >= 5)
        found = json.loads(running.interrupt().stdout)
    assert found["findings"] == [] and not any("tests" in entry for entry in found["notCovered"])
    assert found["coverage"][0]["tests"][0]["attempts"] >= 3


def test_only_tests_with_threads_get_the_hunts_for_races(project):
    with Sweep(project, "./tests", "a", "threads") as running:
        lines = running.wait_until("log", lambda lines: len(lines) >= 3)
    assert set(lines) == {"held thread a"}


@pytest.mark.skipif(os.getuid() != 0, reason="only root can take a user ID that no other process has")
def test_the_limit_on_processes_is_kept(shop):
    project = make_project(shop.folder("project"))
    for name in ("repeat-inspect", "librepeat.so"):
        shutil.copy(BUILD / name, project)
    user = str(60000 + os.getpid() % 5000)
    run(["chown", "-R", f"{user}:{user}", project])
    limited = ["prlimit", "--nproc=120", "setpriv", "--reuid", user, "--regid", user, "--clear-groups"]
    result = run([*limited, "./repeat-inspect", "sweep", "--duration=2s", "./tests", "crowd"], project, TMPDIR=project / "tmp")
    assert result.returncode == 0 and "warning" not in result.stderr and "Not covered" not in result.stdout, result


def share(project, shard, *words):
    result = sweep(project, "--json", f"--shard={shard}", *words)
    (project / "shares").mkdir(exist_ok=True)
    (project / "shares" / f"{shard.partition('/')[0]}.json").write_text(result.stdout)
    return json.loads(result.stdout)


def hunted(result):
    return [test["testID"] for program in result["coverage"] for test in program["tests"] if test["inShare"]]


@pytest.fixture(scope="module")
def sharded(tmp_path_factory):
    """Three programs of one test each. The second fails in each run of the command."""
    suites = {"a": "stable", "b": "once", "c": "nap"}
    project = make_project(tmp_path_factory.mktemp("shards"), "".join(f"add_test({name} {name} {suite})\n" for name, suite in suites.items()))
    for name in suites:
        shutil.copy(project / "tests", project / name)
    return project, [share(project, f"{shard}/3", "--duration=1ms", "ctest") for shard in (1, 2, 3)]


def test_each_shard_takes_its_own_programs_and_changes_no_file(sharded):
    project, shares = sharded
    assert list(map(hunted, shares)) == [["stable/passes"], ["once/fails_only_in_the_commands_first_attempt"], ["nap/naps"]]
    assert [(one["shard"], one["programs"]) for one in shares] == [(1, 1), (2, 1), (3, 1)]
    assert not (project / "Testing").exists()


def test_shards_share_a_program_when_there_are_more_of_them_but_not_one_with_a_lock(tmp_path):
    make_project(tmp_path, "add_test(a tests stable)\nadd_test(b tests nap)\nset_tests_properties(b PROPERTIES RESOURCE_LOCK db)\n")
    shares = [share(tmp_path, f"{shard}/3", "--duration=1ms", "ctest") for shard in (1, 2, 3)]
    assert list(map(hunted, shares)) == [["nap/naps"], ["stable/passes"], ["stable/passes"]]


def test_report_merges_the_shares_into_one_list(sharded, tmp_path):
    project, shares = sharded
    outputs = ["--json", tmp_path / "all.json", "--html", tmp_path / "all.html", "--rules", tmp_path / "rules.ini"]
    result = run([INSPECT, "report", *outputs, "shares"], project)
    merged = json.loads((tmp_path / "all.json").read_text())
    assert result.returncode == 0 and result.stdout.startswith("1 finding. 12 attempts of 3 tests in 3 programs ")
    assert (merged["findings"], merged["missingShards"]) == (shares[0]["findings"], [])
    assert "<h1>1 finding</h1>" in (tmp_path / "all.html").read_text()
    assert "[=once/fails_only_in_the_commands_first_attempt]" in (tmp_path / "rules.ini").read_text()


def test_the_best_explanation_stands_wherever_the_project_lay(sharded, tmp_path):
    project, shares = sharded
    moved = json.loads(json.dumps(shares[1]).replace(str(project), "/elsewhere"))
    moved["findings"][0].update(cause="timing", confidence="high")
    (tmp_path / "2.json").write_text(json.dumps(moved))
    result = run([INSPECT, "report", "shares/1.json", tmp_path / "2.json", "shares/3.json"], project)
    assert " in 3 programs " in result.stdout and re.findall(r"^cause: +(\S+)", result.stdout, re.M) == ["timing"]


def test_report_says_which_share_is_missing_and_what_it_held(sharded, tmp_path):
    (tmp_path / "killed.json").touch()
    result = run([INSPECT, "report", "--html", tmp_path / "page.html", "shares/1.json", "shares/2.json", tmp_path / "killed.json"], sharded[0])
    assert "Share 3 of 3 is missing." in result.stdout and "Share 3 of 3 is missing." in (tmp_path / "page.html").read_text()
    assert "  c: its share is missing\n    nap/naps\n" in result.stdout and "killed.json holds no result" in result.stderr


@pytest.mark.parametrize(
    "words, message",
    [
        (["--junit", "out.xml", "shares"], "--junit needs event files"),
        (["--json", "shares/1.json", "shares"], "would be overwritten"),
        (["shares", "own"], "cannot be merged with event files"),
        (["shares", "other.json"], "another number of shards"),
    ],
    ids=str,
)
def test_mistakes_in_merging(sharded, words, message):
    project, shares = sharded
    (project / "other.json").write_text(json.dumps({**shares[0], "shardCount": 4}))
    result = run([INSPECT, "report", *words], project)
    assert (result.returncode, result.stdout) == (2, "") and message in result.stderr


def test_slurm_names_the_share(project):
    array = {"SLURM_ARRAY_TASK_ID": 11, "SLURM_ARRAY_TASK_MIN": 10, "SLURM_ARRAY_TASK_COUNT": 4}
    assert "This is share 2 of 4." in sweep(project, "--duration=1ms", "--shard=slurm", "./tests", "stable", **array).stdout
