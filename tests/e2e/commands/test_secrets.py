"""No argument and no variable's value reaches an output, and the printed commands work all the same."""

import json
import os
import re
import shutil
import stat
import uuid
from pathlib import Path

import pytest
from harness import BUILD, INSPECT, LIBRARY, RUN, read_events, run
from scripted import CMOCKA_KIND, ONE_OF_EACH_FRAMEWORK, each
from suites.reporting.report_kit import attempt, ended, event, make_reports, reports_of, started, verdict

SECRET = "hush"
PATH = f"{BUILD}:{os.environ['PATH']}"
# Writes its arguments and two variables, each with a NUL after it.
SHOW = """#!/bin/sh\nprintf '%s\\0' "$@" "$URL" "$(pwd)" >"${0%/*}/seen"\nexit 1\n"""


def outputs_in(folder, *results):
    files = [path for path in folder.rglob("*") if path.suffix in (".jsonl", ".out") or path.stem == "report"]
    return "".join([path.read_text() for path in files] + [result.stdout + result.stderr for result in results])


def script(path, text):
    path.write_text(text)
    path.chmod(0o755)
    return path


def next_command(result):
    return re.findall("next: (.*)", result.stderr + result.stdout)[-1]


def paste(command, shell="sh"):
    return run([shell, "-c", command], "/", PATH=PATH)


def ctest_project(folder, command, variables=""):
    (folder / "CTestTestfile.cmake").write_text(f'add_test(t {command})\nset_tests_properties(t PROPERTIES ENVIRONMENT "{variables}")\n')


@each(ONE_OF_EACH_FRAMEWORK)
def test_no_output_of_a_run_holds_a_value_and_the_next_command_shows_the_failure(tmp_path, kind):
    variables = {"DO": "a=fail*", "DATABASE_URL": f"db://me:{SECRET}@x", **kind.variables}
    ctest_project(tmp_path, f"{kind.program} {SECRET}", ";".join(f"{name}={value}" for name, value in variables.items()))
    options = ["--report-dir=events", "--junit=junit.out", "--html=html.out", f"--cleanup=: {SECRET}", "--verbose", "--shuffle"]
    result = run([RUN, *options, "ctest", "--output-on-failure", "-E", SECRET], tmp_path)
    table = make_reports(tmp_path, tmp_path / "events").table
    assert result.returncode == 8 and "DATABASE_URL" in table
    assert SECRET not in outputs_in(tmp_path, result) + table

    assert re.search("/a failed", paste(re.search("to run this attempt again: (.*)", result.stdout)[1]).stderr)
    diagnosed = paste(next_command(result).replace(" diagnose ", " diagnose --limit=1ms "))
    assert "always-fails" in diagnosed.stdout and SECRET not in diagnosed.stdout + diagnosed.stderr
    assert re.search("/a failed", paste(diagnosed.stdout.splitlines()[-1]).stderr)


def test_a_sweep_holds_no_value_of_the_driver_or_of_its_caller(tmp_path):
    ctest_project(tmp_path, f"{CMOCKA_KIND.program} --password={SECRET}", f"DO=a=fail*;MYSQL_PWD={SECRET}")
    for duration in ("1ms", "3s"):  # too short for a diagnosis, and long enough
        result = run([INSPECT, "sweep", "--duration", duration, "--json", "--html=html.out", "ctest"], tmp_path, LAYOUT="suite:a", G_AUTH=SECRET)
        assert SECRET not in outputs_in(tmp_path, result)
        (finding,) = json.loads(result.stdout)["findings"]
        assert "suite/a failed" in paste(finding["command"]).stderr


@pytest.mark.parametrize("shell", ["sh", "bash"])
def test_the_next_command_gives_a_script_exactly_what_it_had(tmp_path, shell):
    folder = tmp_path / "it's \x1b here"
    folder.mkdir()
    show = script(folder / "show", SHOW)
    words = [f"{SECRET} '$(exit)' \"\\", "", "line\nends\n", "\udcff", "./show"]
    wrapper = ["sh", "-c", f"cd \"$0\" && URL='{SECRET};$x' REPEAT_MATCH=bin:show REPEAT_SCOPE=process ./show \"$@\"", folder]
    result = run([RUN, *wrapper, *words], tmp_path)
    first = (folder / "seen").read_bytes()
    assert first.split(b"\0")[:-2] == [os.fsencode(word) for word in [*words, f"{SECRET};$x"]]
    (folder / "seen").unlink()
    assert SECRET not in result.stderr and "\x1b" not in next_command(result)
    assert "20 of 20 attempts failed" in paste(next_command(result), shell).stderr
    assert (show.parent / "seen").read_bytes() == first


def test_the_record_is_private_and_shared_by_equal_runs_and_made_only_for_a_failure(play):
    def records(do, word):
        ran = play(CMOCKA_KIND, do, command=[CMOCKA_KIND.program, word], report_dir="events")
        return {each["record"] for each in ran.events() if "record" in each}

    (path,) = records("a=fail", SECRET)
    assert stat.S_IMODE(os.stat(path).st_mode) == 0o600 and stat.S_IMODE(Path(path).parent.stat().st_mode) == 0o700
    assert records("a=fail", SECRET) == {path} and records("a=fail", "other") != {path}
    assert records("", SECRET) == set()


@pytest.mark.skipif(not shutil.which("unshare") or run(["unshare", "-rm", "true"]).returncode, reason="no mount namespace")
def test_old_records_are_removed_and_a_folder_that_others_can_read_gets_none(tmp_path):
    steps = f"""exec 3<{CMOCKA_KIND.program} 4<{LIBRARY}; mount -t tmpfs none /tmp; cd /tmp
        cat <&3 >tests; cat <&4 >librepeat.so; chmod +x tests
        fail() {{ LD_PRELOAD=/tmp/librepeat.so DO='a=fail*' ./tests "$1" 2>&1 | grep next:; }}
        fail old; touch -h -d '8 days ago' librepeat-0/*; fail new; cat librepeat-0/*.sh
        rm librepeat-0/*; chmod 755 librepeat-0; fail {SECRET}; ls -A librepeat-0"""
    lines = run(["unshare", "-rm", "sh", "-c", steps], tmp_path).stdout.splitlines()
    assert lines[2:] == ["set -- 'new'", 'repeat: next: repeat-inspect diagnose suite/a -- /tmp/tests "${1?}"']


def test_a_killed_run_still_has_its_next_command(play, tmp_path):
    ran = play(CMOCKA_KIND, "a=fail*", command=[CMOCKA_KIND.program, SECRET], report_dir="events")
    reports = reports_of(tmp_path, ran.events()[:-1])
    assert reports.json["next"] == next_command(ran)


def test_values_in_the_events_of_earlier_releases_stay_out_of_reports(tmp_path):
    show = script(tmp_path / "show", SHOW)
    command = [event("commandStarted", command=["ctest", SECRET], host="alpha"), event("commandEnded", status=8)]
    program = started(str(show), arguments=[SECRET]) + attempt("show", 1, "failure", unit="show")
    program += verdict("failed", 1, "show", ["show"]) + ended(1, directory=str(tmp_path), variables=[f"URL={SECRET}2"])
    reports = reports_of(tmp_path, command, program)
    assert SECRET not in reports.table + reports.html + reports.markdown + reports.json_text
    paste(reports.json["next"])
    assert (tmp_path / "seen").read_text() == f"{SECRET}\0{SECRET}2\0{tmp_path}\0"


@pytest.mark.parametrize("command", [[RUN], [INSPECT, "sweep"], [INSPECT, "diagnose", "a"]], ids=["run", "sweep", "diagnose"])
@pytest.mark.parametrize("words", [["--", f"URL=db://{SECRET}"], [f"-p{SECRET}"], [f"--password={SECRET}"]], ids=str)
def test_a_mistake_on_the_command_line_is_named_without_its_value(tmp_path, command, words):
    result = run([*command, *words, "true"], tmp_path)
    assert result.returncode in (2, 127) and words[-1][:2] in result.stderr and SECRET not in result.stderr


@pytest.fixture
def scripts(tmp_path):
    """Two tests of one script, of which the first always fails. Both print their environment."""
    script(tmp_path / "cli", '#!/bin/sh\nenv\necho >>"count$1"\n[ "$1" = --slow ]\n')
    (tmp_path / "CTestTestfile.cmake").write_text(f"add_test(a ./cli --fast data/{SECRET})\nadd_test(b ./cli --slow)\n")
    return tmp_path


@pytest.mark.parametrize("unhooked", ["ignore", "repeat"])
def test_the_id_of_a_script_holds_no_argument(scripts, unhooked):
    result = run([RUN, "--unhooked", unhooked, "--report-dir=events", "ctest", "--output-on-failure"], scripts)
    reports = make_reports(scripts, scripts / "events")
    assert len(set(re.findall(r"cli@[0-9a-f]{6}", reports.json_text))) == 2
    assert "LIBREPEAT_" in result.stdout and SECRET not in outputs_in(scripts, result)


@pytest.mark.parametrize("name", [f"cli --fast data/{SECRET}", f"=cli --fast data/{SECRET}", "cli --f*", SECRET, "the ID"])
def test_rules_match_a_script_by_its_command_line_or_its_id(scripts, name):
    run([RUN, "--unhooked=repeat", "--attempts=1", "--report-dir=events", "ctest"], scripts)
    (failed,) = {each["testID"] for each in read_events(scripts / "events") if each["kind"] == "issueRecorded"}
    name = failed if name == "the ID" else name
    (scripts / "rules.ini").write_text(f"unhooked = repeat\n[{name}]\nquarantine = yes\nreason = broken\n")
    assert run([RUN, "--config=rules.ini", "ctest"], scripts).returncode == 0
    assert run([RUN, "--unhooked=repeat", "--only", name, "ctest"], scripts).returncode == 8
    assert [len((scripts / f"count--{each}").read_text()) for each in ("fast", "slow")] == [1 + 3, 3]
    assert not run([INSPECT, "report", "--rules=rules.ini", "events"], scripts).stdout.endswith("no test in these runs\n")


def test_the_undo_leaves_the_record_of_a_program_that_has_no_supervisor(play, tmp_path):
    command = [CMOCKA_KIND.program, tmp_path / str(uuid.uuid4())]
    # A shuffled attempt that fails prints its command at once.
    ran = play(CMOCKA_KIND, "b=fail", command=command, isolation="none", shuffle=1)
    records = re.findall(r"/tmp/librepeat-\d+/\S+\.sh", ran.stderr.partition("repeat: next:")[2])
    assert ran.status == 0 and records and os.path.exists(records[0]), ran
