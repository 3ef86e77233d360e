"""repeat-run."""

import os
import pty
import re
import select
import shutil
import signal
import subprocess
import sys
from xml.etree import ElementTree

import builds
import pytest
from driven import ctest
from harness import INSPECT, LIBRARY, PATIENCE, RUN, compile_c, environment, run
from launcher_suites import calls, each_framework, fails, hanging, named
from scripted import CHECK_FORK, CMOCKA_KIND
from shell import Shell
from trouble import wait_until

NOTHING_HOOKED = "no test program was hooked"


def exported(folder, *flags, **variables):
    """The settings that a command sees."""
    result = run([RUN, *flags, "env"], folder, **variables)
    ran_nothing = "matches no test" in result.stderr or "no test that it could repeat" in result.stderr
    assert result.returncode == (2 if ran_nothing else 0), result.stderr
    pairs = (line.split("=", 1) for line in result.stdout.splitlines() if line.startswith("REPEAT_"))
    return {name.removeprefix("REPEAT_"): value for name, value in pairs}


def install(prefix, library_folder="lib"):
    for file, folder in ((RUN, "bin"), (INSPECT, "bin"), (LIBRARY, library_folder)):
        (prefix / folder).mkdir(parents=True, exist_ok=True)
        shutil.copy(file, prefix / folder)
    return prefix / "bin" / "repeat-run"


def test_help_and_version():
    assert run([RUN, "--version"]).stdout.startswith("repeat-run 2.")
    result = run([RUN, "--help"])
    assert (result.returncode, result.stderr) == (0, "")
    assert all(flag in result.stdout for flag in ("--attempts N", "--junit", "--html", "--help=all"))


@pytest.mark.parametrize(
    "flags, variables, expected",
    [
        ("--attempts 5 --scope=test --", {"REPEAT_ATTEMPTS": "bad"}, {"ATTEMPTS": "5", "SCOPE": "test"}),
        ("--serial --no-shuffle --verbose=no", {}, {"SERIAL": "on", "SHUFFLE": "off", "VERBOSE": "no"}),
        ("--only =g/t --max-delay=1 --max-delay=2", {}, {"ONLY": "=g/t", "MAX_DELAY": "2"}),
        ("--duration 1s -j 3", {}, {"DURATION": "1s", "JOBS": "3"}),
        ("--until fail -jauto", {}, {"UNTIL": "fail", "JOBS": "auto"}),
        ("--config none --report-dir none", {}, {"CONFIG": "none", "REPORT_DIR": "none"}),
        ("--until fail", {"REPEAT_CRITERIA": "SOME"}, {"UNTIL": "fail"}),
        ("--maximum-repetitions 7", {}, {"ATTEMPTS": "7", "CRITERIA": "EVERY", "SCOPE": "test"}),
        ("--maximum-repetitions 7 --repeat-until pass", {}, {"ATTEMPTS": "7", "UNTIL": "pass", "SCOPE": "test"}),
        ("--repeat-until fail --scope suite", {}, {"UNTIL": "fail", "SCOPE": "suite"}),
        ("--repeat-until fail", {"REPEAT_SCOPE": "case"}, {"UNTIL": "fail", "SCOPE": "case"}),
    ],
)
def test_flags_become_variables(flags, variables, expected, tmp_path):
    assert exported(tmp_path, *flags.split(), **variables) == expected


def test_paths_become_absolute(tmp_path):
    (tmp_path / "rules.ini").touch()
    expected = {"CONFIG": f"{tmp_path}/rules.ini", "REPORT_DIR": f"{tmp_path}/a b"}
    assert exported(tmp_path, "--config", "rules.ini", REPEAT_REPORT_DIR="a b") == expected
    assert exported(tmp_path, "--report-dir", "a b", REPEAT_CONFIG="rules.ini") == expected


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--attempts 0", "--attempts 0 (REPEAT_ATTEMPTS) is not valid; expected a whole number"),
        ("--repeat-until never", "--repeat-until never (REPEAT_UNTIL) is not valid; expected pass or fail"),
        ("--criteria some --until fail", "--criteria some (REPEAT_CRITERIA) contradicts --until fail"),
        ("--atempts 3", "did you mean --attempts?"),
        ("--junti x", "did you mean --junit?"),
        ("--filter x", "did you mean --only?"),
        ("--time 3", "did you mean --timeout?"),
        ("--quiet", "unknown option --quiet; see repeat-run --help"),
        ("--markdown x.md", "after the run, repeat-inspect report --markdown FILE"),
        ("--duration 1s --until pass", "contradicts --until pass"),
        ("-x", "unknown option -x"),
        ("--no-attempts", "only a switch"),
        ("--attempts --serial", "--attempts needs a value"),
        ("--config missing.ini", "missing.ini, named by --config: No such file"),
        ("--junit missing/out.xml", "missing/out.xml, named by --junit: No such file"),
        ("--html .", "Is a directory"),
        ("--junit -", "stdout belongs to the command"),
        ("--html out --junit out", "both name out"),
        ("--report-dir /dev/null", "Not a directory"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(flags, message, tmp_path):
    result = run([RUN, *flags.split(), "touch", "ran"], tmp_path)
    assert (result.returncode, result.stdout, os.listdir(tmp_path)) == (2, "", [])
    assert message in result.stderr


def test_a_command_is_needed():
    result = run([RUN, "--serial", "--"])
    assert result.returncode == 2 and "no command" in result.stderr


@pytest.mark.parametrize(
    "command, status, message",
    [
        ("no-such-command", 127, "command not found"),
        ("./missing", 127, "command not found"),
        ("script", 127, "did you mean ./script?"),
        ("./data", 126, "Permission denied"),
        ("./", 126, "Is a directory"),
        ("./orphan", 126, "interpreter is missing"),
        ("./script", 5, NOTHING_HOOKED),
    ],
)
def test_commands_are_found_as_a_shell_would(command, status, message, tmp_path):
    for name, text, mode in (("data", "", 0o644), ("orphan", "#!/missing\n", 0o755), ("script", "exit 5\n", 0o755)):
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(mode)
    result = run([RUN, command], tmp_path, PATH=tmp_path / "empty")
    assert result.returncode == status and message in result.stderr


@pytest.mark.parametrize(
    "script, status", [("exit 0", 0), ("exit 77", 77), ("kill -ABRT $$", -signal.SIGABRT), ("kill -9 $$", -9)]
)
def test_it_ends_as_the_command_did_and_leaves_nothing(script, status, tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    command = ["sh", "-c", f"cat; ls -l $TMPDIR | grep -c ^drwx------; {script}"]
    result = run([RUN, *command], tmp_path, stdin="in\n", TMPDIR=scratch)
    assert (result.returncode, result.stdout, os.listdir(scratch)) == (status, "in\n1\n", [])
    assert all(words in result.stderr for words in (NOTHING_HOOKED, "LD_PRELOAD", "repeat-inspect doctor"))


def test_the_command_inherits_signals_and_descriptors_unchanged():
    prepare = (
        "import os, signal as s, sys; s.signal(s.SIGCHLD, s.SIG_IGN); s.signal(s.SIGHUP, s.SIG_IGN);"
        "s.pthread_sigmask(s.SIG_BLOCK, [s.SIGUSR1]); os.close(0); os.execvp(sys.argv[1], sys.argv[1:])"
    )
    for probe in (["grep", "^Sig[BI]", "/proc/self/status"], ["ls", "/proc/self/fd"]):
        bare = run([sys.executable, "-c", prepare, *probe])
        launched = run([sys.executable, "-c", prepare, RUN, *probe])
        assert bare.stdout and (launched.returncode, launched.stdout) == (0, bare.stdout)


@pytest.fixture
def listener(tmp_path):
    """repeat-run around a command that prints the signals it gets, and that command's process ID."""
    program = compile_c(["launcher/signals.c"], name="signals")
    with subprocess.Popen(
        [RUN, program], env=environment(TMPDIR=tmp_path), stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            yield process, int(process.stdout.readline().split()[1])
        finally:
            process.kill()


def test_signals_reach_the_command(listener, tmp_path):
    process, _ = listener
    for number in (signal.SIGINT, signal.SIGHUP, signal.SIGQUIT, signal.SIGUSR1, signal.SIGTERM):
        process.send_signal(number)
        assert select.select([process.stdout], [], [], PATIENCE)[0]
        assert int(process.stdout.readline()) == number
    assert (process.wait(PATIENCE), os.listdir(tmp_path)) == (42, [])


def test_even_sigkill_leaves_nothing(listener, tmp_path):
    process, command = listener
    with open(f"/proc/{process.pid}/task/{process.pid}/children") as listing:
        children = [int(child) for child in listing.read().split()]
    assert command in children and os.listdir(tmp_path)
    endings = [os.pidfd_open(child) for child in children]
    process.kill()
    for ending in endings:
        assert select.select([ending], [], [], PATIENCE)[0]
        os.close(ending)
    assert os.listdir(tmp_path) == []


def test_ctrl_c_arrives_once():
    program = compile_c(["launcher/signals.c"], name="signals")
    terminal, far_end = pty.openpty()
    command = ["setsid", "--ctty", RUN, program]
    with subprocess.Popen(command, env=environment(), stdin=far_end, stdout=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        # Held back until the command has taken the terminal's signal, so that a second one could not merge with it.
        process.send_signal(signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)
        os.write(terminal, b"\x03")
        assert int(process.stdout.readline()) == signal.SIGINT
        process.terminate()
        process.send_signal(signal.SIGCONT)
        assert process.communicate(timeout=PATIENCE)[0].split() == [str(int(signal.SIGTERM))]
    os.close(terminal)
    os.close(far_end)


def test_other_preloads_are_kept_and_ours_is_there_once(tmp_path):
    other_copy = shutil.copy(LIBRARY, tmp_path)
    result = run([RUN, "printenv", "LD_PRELOAD"], LD_PRELOAD=f"libm.so.6 {other_copy}:libdl.so.2")
    assert result.stdout == f"libm.so.6:libdl.so.2:{LIBRARY}\n"


@pytest.fixture
def launch(play):
    def run_launcher(*words, do="", launcher=RUN, **variables):
        return play(CMOCKA_KIND, do, preload=False, command=[launcher, *words], **variables)

    return run_launcher


@each_framework
@pytest.mark.parametrize("failures, status, headline", [(2, 0, "Passed, but flaky"), (3, 1, "Failed")])
def test_flaky_goes_green_and_broken_stays_red(launch, kind, failures, status, headline):
    result = launch(kind.program, do=fails(failures))
    assert (result.status, calls(result)) == (status, (3, 3))
    assert f"\nrepeat: {headline}. 2 tests" in result.stderr and NOTHING_HOOKED not in result.stderr
    assert result.stderr.count("repeat: next: ") == 1 and "summary of" not in result.stderr


@each_framework
@pytest.mark.parametrize(
    "flags, do, status, expected",
    [
        ("--maximum-repetitions 4", "", 0, (4, 4)),
        ("--maximum-repetitions 4", "b=fail", 1, (4, 4)),
        ("--maximum-repetitions 4 --repeat-until pass", "b=fail", 0, (1, 2)),
        ("--maximum-repetitions 4 --repeat-until fail", "b=pass,fail", 1, (4, 2)),
    ],
)
def test_repeating_single_tests(launch, kind, flags, do, status, expected):
    result = launch(*flags.split(), kind.program, do=do)
    assert (result.status, calls(result), result.count("suite_setup")) == (status, expected, 1)


def test_stdout_is_the_commands_alone(launch, play):
    bare = play.bare(CMOCKA_KIND, CMOCKA_MESSAGE_OUTPUT="TAP")
    launched = launch(CMOCKA_KIND.program, do="b=fail", CMOCKA_MESSAGE_OUTPUT="TAP")
    assert (launched.status, launched.stdout) == (0, bare.stdout)


@pytest.mark.parametrize("do, status", [("b=abort*", -signal.SIGABRT), ("a=exit77", 77), ("after=exit5", 5)])
def test_it_ends_as_a_test_program_did(launch, do, status):
    result = launch(CMOCKA_KIND.program, do=do)
    assert result.status == status
    assert ("repeat: Failed." in result.stderr) == (status != 77)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_is_summed_up_and_not_retried(number, tmp_path):
    with hanging([RUN, "--junit=out.xml", CMOCKA_KIND.program], tmp_path) as process:
        process.send_signal(number)
        said = process.communicate(timeout=PATIENCE)[1]
    assert (process.returncode, (tmp_path / "count.b").read_text()) == (-number, ".")
    assert "\nrepeat: Interrupted. 2 tests: 1 unfinished, 1 passed (" in said and "Failed" not in said
    assert re.search("^repeat: unfinished .* tests: suite/b$", said, re.MULTILINE)
    assert ElementTree.parse(tmp_path / "out.xml").find(".//testcase[@name='b']/error") is not None


@pytest.mark.parametrize("driver", ["", "make -s", "ctest"], ids=["alone", "make", "ctest"])
@pytest.mark.parametrize("do, counts", [("", "2 passed"), ("b=fail", "1 flaky and failed, 1 passed")])
def test_ctrl_c_ends_a_hunt_with_what_is_known(driver, do, counts, tmp_path):
    (tmp_path / "Makefile").write_text(f"check:\n\t{CMOCKA_KIND.program}\n")
    ctest(tmp_path, CMOCKA_KIND.program)
    with Shell(tmp_path, DO=f"{do} suite_setup=pass,pass,pass,hang") as shell:
        shell.type(f"repeat-run --duration 1h --criteria EVERY {driver or CMOCKA_KIND.program}\n", "")
        wait_until(lambda: (tmp_path / "calls").exists() and "suite_setup 4" in (tmp_path / "calls").read_text())
        status, shown = shell.finish("\x03")
    # If its child ends before make gets a processor, make waits for it twice and exits with 2, also without the library.
    assert status == (2 if "make: *** wait: No child processes" in shown else 130), shown
    assert f"repeat: Interrupted. 2 tests: {counts} (6 attempts" in shown, shown
    assert shown.count("(interrupted)") == 1 and "problem" not in shown, shown


@pytest.mark.parametrize("inner", [[], [RUN]], ids=["direct", "nested"])
def test_one_summary_and_the_reports_cover_every_program(launch, inner, tmp_path):
    programs = named(CMOCKA_KIND, tmp_path / "one"), named(CHECK_FORK, tmp_path / "two")
    script = 'mkdir a b; one=$1 two=$2; shift 2; cd a && "$@" "$one" && cd ../b && "$@" "$two"'
    flags = ["--junit", "out.xml", "--html", "out.html", "--report-dir", "events"]
    result = launch(*flags, "sh", "-c", script, "sh", *programs, *inner, do="b=print+fail")
    assert result.status == 0, result
    _, summary = result.stderr.split("repeat: Passed, but flaky. 4 tests: 2 flaky, 2 passed (8 attempts in 1 run of 2 programs)")
    flaky = re.findall(r"^repeat: flaky +1 of 2 .*% +(.*)", summary, re.MULTILINE)
    assert flaky == ["one: suite/b", "two: suite/core/b"]
    assert all(line.startswith("repeat: ") for line in summary.splitlines()[1:])
    junit = ElementTree.parse(result.folder / "out.xml")
    assert len(junit.findall(".//testcase")) == 4
    assert len(junit.findall(".//flakyFailure")) == 2
    assert "b prints in call 1" in junit.findtext(".//flakyFailure/system-out")
    assert "<h1>Passed, but flaky</h1>" in (result.folder / "out.html").read_text()
    assert len(result.events("runEnded")) == 2


@pytest.mark.parametrize("script, status", [('"$0"; rmdir out', 2), ('"$0"; rmdir out; exit 7', 7), ("true", 2)])
def test_a_report_that_was_not_written_is_never_a_success(script, status, tmp_path):
    (tmp_path / "out").mkdir()
    result = run([RUN, "--junit", "out/x.xml", "sh", "-c", script, CMOCKA_KIND.program], tmp_path)
    assert result.returncode == status and "a report was not written" in result.stderr


@pytest.mark.parametrize("prefix, library_folder", [("usr", "lib"), ("usr", "lib64"), ("a b", "bin"), ("a:b", "lib")])
def test_an_install_finds_its_library(launch, prefix, library_folder, tmp_path):
    link = tmp_path / "link"
    link.symlink_to(install(tmp_path / prefix, library_folder))
    words = ["--match", "file:with_cmocka.c", CMOCKA_KIND.program]
    result = launch(*words, do="b=fail", launcher=link, TMPDIR=tmp_path / prefix)
    assert (result.status, calls(result)) == (0, (2, 2))


def test_a_missing_library_is_an_error(tmp_path):
    result = run([install(tmp_path, "elsewhere"), "touch", "ran"], tmp_path)
    assert result.returncode == 70 and "cannot find librepeat.so" in result.stderr
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("failures, status", [(2, 0), (3, 9)])
@pytest.mark.parametrize(
    "link, flags",
    [("-pie", ["--scope=process"]), ("-static", []), ("-static-pie", ["--scope=process", "--isolation=exec"])],
)
def test_process_scope_serves_any_program(launch, link, flags, failures, status):
    program = compile_c(["launcher/plain.c"], [link], name="plain")
    path = f"{program.parent}:{os.environ['PATH']}"
    rollback = ["--rollback=memory"] if "static" in link else []
    result = launch(*flags, *rollback, "--report-dir=events", "plain", "--help", "a b", FAILURES=failures, PATH=path)
    assert (result.status, result.stdout) == (status, "<plain><--help><a b>\n" * 3)
    assert ("plain is fully static" in result.stderr) == (not flags)
    assert [event["unit"] for event in result.events("verdict")] == ["plain"]


def test_by_default_the_failure_of_a_static_program_stands(launch):
    result = launch(compile_c(["launcher/plain.c"], ["-static"], name="plain"), FAILURES=1)
    assert (result.status, result.stdout.count("plain")) == (9, 1)
    assert "it is static" in result.stderr and "REPEAT_ROLLBACK=memory" in result.stderr


def test_a_static_program_keeps_a_scope_that_was_given(launch):
    result = launch("--scope", "test", compile_c(["launcher/plain.c"], ["-static"], name="plain"), FAILURES=1)
    assert (result.status, result.stdout.count("plain")) == (9, 1)
    assert "use --scope process" in result.stderr


@pytest.mark.parametrize("first_line, unit", [("#!/bin/sh\n", "check.sh"), ("", "sh")], ids=["interpreter", "none"])
@pytest.mark.parametrize("failures, status", [(2, 0), (3, 1)])
def test_a_script_is_the_unit_and_the_programs_in_it_are_not(launch, first_line, unit, failures, status, tmp_path):
    script = tmp_path / "check.sh"
    script.write_text(first_line + 'echo $REPEAT_CURRENT_ATTEMPT >>attempts; "$1"\n')
    script.chmod(0o755)
    result = launch("--scope=process", "--report-dir=events", script, CMOCKA_KIND.program, do=fails(failures))
    assert (result.status, result.lines("attempts"), calls(result)) == (status, ["1", "2", "3"], (3, 3))
    assert [event["unit"] for event in result.events("verdict")] == [unit]


def test_process_scope_in_a_rule_repeats_each_program_and_not_the_driver(launch, tmp_path):
    (tmp_path / "rules.ini").write_text("[bin:test*]\nscope = process\n")
    script = 'echo >>driver; "$0"; exit'
    result = launch("--config", tmp_path / "rules.ini", "sh", "-c", script, CMOCKA_KIND.program, do="b=fail")
    assert (result.status, len(result.lines("driver")), result.count("before")) == (0, 1, 2)


def test_a_program_with_its_own_asan_defaults_starts(play):
    kind = builds.build("cmocka", "-fsanitize=address", sources=["launcher/asan_defaults.c"])
    ran = play(kind, "a=fail", preload=False, command=[RUN, kind.program])
    assert (ran.status, ran.count("a")) == (0, 2)
