"""State from before the unit is put back, or the program is started again, or the failure stands."""

import os
import re
import select
import socket
import subprocess

import pytest
from harness import CMOCKA, LIBRARY, PATIENCE, compile_c, environment, read_events, run
from scripted import CMOCKA_KIND, MAIN_KINDS, each

NOT_POSSIBLE = 77
TAP = {"CMOCKA_MESSAGE_OUTPUT": "TAP"}
HUNT = {"REPEAT_CRITERIA": "EVERY", "REPEAT_ATTEMPTS": 4}


def program(name):
    return compile_c([f"state/{name}.c"], CMOCKA)


@pytest.fixture
def tell(tmp_path):
    """Runs a story that passes without the library."""

    def tell_story(story, **variables):
        bare = run([program("passes"), story], cwd=tmp_path, **{**variables, "FAIL_IN": ""})
        if bare.returncode == NOT_POSSIBLE:
            pytest.skip(f"this machine does not allow the story {story}")
        assert bare.returncode == 0, bare
        return run([program("passes"), story], cwd=tmp_path, preload=True, **variables), bare

    return tell_story


PUT_BACK = ["nameless_file", "nameless_mode", "named_file", "folder", "eventfd", "clock", "getrusage"]
STARTED_AGAIN = ["pipe", "socket", "daemon", "shared_memory", "protected_memory", "child"]
STARTED_AGAIN += ["message_queue", "semaphore", "keyed_queue", "keyed_semaphore"]


@pytest.mark.parametrize("scope", ["suite", "test"])
@pytest.mark.parametrize("story", PUT_BACK + STARTED_AGAIN)
def test_a_broken_test_fails_in_every_attempt(tmp_path, story, scope):
    ran = run([program("always_fails"), story], cwd=tmp_path, preload=True, REPEAT_SCOPE=scope, REPEAT_VERBOSE=1)
    assert ran.returncode == 1 and "(failed in 3 of 3 attempts)" in ran.stderr, ran.stderr
    assert ("start the program again, because" in ran.stderr) == (story in STARTED_AGAIN)


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("story", ["nameless_file", "folder", "eventfd", "pipe", "shared_memory", "child"])
def test_a_broken_test_fails_in_every_attempt_of_a_hunt(tmp_path, story, jobs):
    ran = run([program("always_fails"), story], cwd=tmp_path, preload=True, REPEAT_JOBS=jobs, **HUNT)
    assert ran.returncode == 1 and "(failed in 4 of 4 attempts)" in ran.stderr, ran.stderr


def start_on(source, story, tmp_path, **variables):
    streams = {"stdin": source, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([program("always_fails"), story], cwd=tmp_path, env=environment(True, **variables), **streams)


def finished_pipe(text):
    reader, writer = os.pipe()
    os.write(writer, text)
    os.close(writer)
    return os.fdopen(reader)


@pytest.mark.parametrize("variables", [{}, {"REPEAT_ISOLATION": "exec"}, {"REPEAT_ISOLATION": "none"}, {"REPEAT_SCOPE": "process"}])
def test_a_failure_stands_once_stdin_has_been_read(tmp_path, variables):
    with finished_pipe(b"bad") as source:
        started = start_on(source, "stdin", tmp_path, **variables)
    _, said = started.communicate(timeout=PATIENCE)
    assert started.returncode == 1
    assert said.count("is not retried: stdin has been read") == 1 and "attempt 2" not in said


def unix_sockets(kind=socket.SOCK_STREAM):
    return [end.detach() for end in socket.socketpair(type=kind)]


def tcp_sockets():
    with socket.create_server(("127.0.0.1", 0)) as server:
        client = socket.create_connection(server.getsockname())
        return server.accept()[0].detach(), client.detach()


def start_and_await_the_test(reader, story, tmp_path, **variables):
    started = start_on(reader, story, tmp_path, **variables)
    os.close(reader)
    while started.stdout.readline() not in ("reading\n", ""):
        pass
    return started


@pytest.mark.parametrize("isolation", ["fork", "exec"])
@pytest.mark.parametrize("sent", [b"bad", b"badok "])
@pytest.mark.parametrize(
    "connect, story",
    [(os.pipe, "stdin"), (unix_sockets, "stdin"), (unix_sockets, "recv"), (tcp_sockets, "recv")],
    ids=["pipe", "socket", "recv", "tcp"],
)
def test_input_that_arrives_during_the_attempt_counts_too(tmp_path, connect, story, sent, isolation):
    reader, writer = connect()
    started = start_and_await_the_test(reader, story, tmp_path, REPEAT_ISOLATION=isolation)
    os.write(writer, sent)
    os.close(writer)
    _, said = started.communicate(timeout=PATIENCE)
    assert started.returncode == 1 and re.search("is not retried: stdin (has|may have) been read", said), said


def test_without_a_supervisor_late_input_counts_if_stdio_has_read_it(tmp_path):
    reader, writer = os.pipe()
    started = start_and_await_the_test(reader, "all_lines", tmp_path, REPEAT_ISOLATION="none")
    os.write(writer, b"bad\n")
    os.close(writer)
    _, said = started.communicate(timeout=PATIENCE)
    assert started.returncode == 1 and "is not retried: stdin may have been read" in said, said


def test_datagrams_of_one_size_do_not_hide_that_one_was_read(tmp_path):
    reader, writer = unix_sockets(socket.SOCK_DGRAM)
    for datagram in (b"bad", b"ok ", b""):
        os.write(writer, datagram)
    started = start_and_await_the_test(reader, "recv", tmp_path)
    _, said = started.communicate(timeout=PATIENCE)
    os.close(writer)
    assert started.returncode == 1 and "is not retried: stdin may have been read" in said


@pytest.mark.parametrize("isolation", ["fork", "none"])
@pytest.mark.parametrize("connect", [os.pipe, unix_sockets])
def test_input_that_ends_with_nothing_sent_does_not_stop_a_retry(tmp_path, connect, isolation):
    reader, writer = connect()
    started = start_and_await_the_test(reader, "no_input", tmp_path, REPEAT_ISOLATION=isolation)
    os.close(writer)
    assert "(failed in 3 of 3 attempts)" in started.communicate(timeout=PATIENCE)[1]


def test_idle_sockets_do_not_stop_a_retry(tmp_path):
    """One of them carries the program's output too."""
    ours, theirs = socket.socketpair()
    with ours, socket.create_server(("127.0.0.1", 0)) as listener:
        with theirs:
            streams = {"stdin": theirs, "stdout": theirs, "stderr": theirs, "pass_fds": [listener.fileno()]}
            started = subprocess.Popen([program("passes"), "nothing"], env=environment(True, FAIL_IN=1), **streams)
        said = ours.makefile().read()
    assert started.wait() == 0 and "1 flaky" in said, said


@pytest.mark.parametrize("is_typed_ahead", [True, False])
@pytest.mark.parametrize("story, keys", [("stdin", b"bad\n\x04\x04"), ("lines", b"bad\nok\n\x04\x04")])
def test_a_retry_does_not_get_the_rest_of_what_was_typed(tmp_path, story, keys, is_typed_ahead):
    keyboard, terminal = os.openpty()
    os.write(keyboard, keys * is_typed_ahead)
    started = start_and_await_the_test(terminal, story, tmp_path)
    os.write(keyboard, keys * (not is_typed_ahead))
    _, said = started.communicate(timeout=PATIENCE)
    os.close(keyboard)
    assert started.returncode == 1 and "is not retried: stdin has been read" in said, said


def test_keys_that_no_test_reads_do_not_stop_a_retry(tmp_path):
    keyboard, terminal = os.openpty()
    started = start_and_await_the_test(terminal, "no_input", tmp_path)
    os.write(keyboard, b"the next command\n")
    _, said = started.communicate(timeout=PATIENCE)
    os.close(keyboard)
    assert "(failed in 3 of 3 attempts)" in said


def test_a_named_pipe_is_not_fed_again(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    with open(tmp_path / "fifo", "r+b", buffering=0) as feed:
        feed.write(b"bad")
        ran = run([program("always_fails"), "named_pipe"], cwd=tmp_path, preload=True)
    assert ran.returncode == 1 and "named pipe would not send the same again" in ran.stderr


def test_a_file_on_stdin_is_read_again(tmp_path):
    (tmp_path / "input").write_text("bad")
    for isolation in ("fork", "exec"):
        with open(tmp_path / "input") as source:
            _, said = start_on(source, "stdin", tmp_path, REPEAT_ISOLATION=isolation).communicate(timeout=PATIENCE)
        assert "(failed in 3 of 3 attempts)" in said


def test_no_new_start_is_made_after_main_has_read_stdin(tmp_path):
    with finished_pipe(b"bad") as source:
        started = start_on(source, "stdin_in_main", tmp_path)
    _, said = started.communicate(timeout=PATIENCE)
    assert started.returncode == 1
    assert "is not retried: the program has a child process" in said and "but stdin has been read" in said


def test_a_hunt_does_not_count_attempts_that_had_no_input(tmp_path):
    with finished_pipe(b"ok") as source:
        started = start_on(source, "stdin", tmp_path, **HUNT)
    _, said = started.communicate(timeout=PATIENCE)
    assert started.returncode == 70 and "is not repeated: stdin has been read" in said


def test_unread_input_does_not_stop_a_retry(tmp_path):
    ran = run([program("passes"), "nothing"], preload=True, stdin="for somebody else", FAIL_IN=1)
    assert ran.returncode == 0 and "1 flaky" in ran.stderr


def close_inherited(tmp_path, connect, story, **variables):
    """Hands the program one end, and answers once the other shows that it has been closed."""
    ours, theirs = connect()
    started = subprocess.Popen(
        [program("passes"), story],
        cwd=tmp_path,
        env=environment(True, HANDED=theirs, **variables),
        pass_fds=[theirs],
        stdin=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )
    os.close(theirs)
    watch = select.poll()
    watch.register(ours, select.POLLRDHUP)
    is_seen = watch.poll(PATIENCE * 1000)
    (tmp_path / "answer").touch()
    said = started.communicate(timeout=PATIENCE)[1]
    os.close(ours)
    assert is_seen, said
    return started.returncode, said


def reversed_pipe():
    return os.pipe()[::-1]


@pytest.mark.parametrize("variables", [{}, {"REPEAT_ISOLATION": "exec"}, {"REPEAT_SCOPE": "process"}, TAP], ids=str)
@pytest.mark.parametrize("connect", [os.pipe, reversed_pipe, unix_sockets, tcp_sockets])
def test_the_other_end_sees_that_a_test_has_closed_an_inherited_descriptor(tmp_path, connect, variables):
    status, said = close_inherited(tmp_path, connect, "close_in_test", **variables)
    assert status == 0 and "repeat:" not in said, said


def test_a_failure_stands_once_the_other_end_has_seen_a_close(tmp_path):
    status, said = close_inherited(tmp_path, os.pipe, "close_in_test", FAIL_IN=1)
    assert status == 1 and re.search(r"is not retried: descriptor \d+ was inherited", said), said


@pytest.mark.parametrize("story", ["close_in_main", "close_before_child"])
def test_a_close_in_main_costs_no_retry(tmp_path, story):
    status, said = close_inherited(tmp_path, os.pipe, story, FAIL_IN=1)
    assert status == 0 and "1 flaky" in said, said


STORIES = "descriptors auxiliary_vector script lease seal end_of_pipe child lock group_signal seccomp setuid namespaces chroot".split()


@pytest.mark.parametrize("variables", [{}, TAP, {"REPEAT_REPORT_DIR": "events"}], ids=["plain", "tap", "reports"])
@pytest.mark.parametrize("story", STORIES)
def test_a_passing_test_notices_nothing(tell, story, variables):
    ran, bare = tell(story, **variables)
    assert (ran.returncode, ran.stdout, ran.stderr) == (0, bare.stdout, bare.stderr)


@pytest.mark.parametrize("story", [*STORIES, "death_signal"])
def test_a_flake_recovers_with_one_result_in_tap(tell, story):
    ran, bare = tell(story, FAIL_IN=1, **TAP)
    assert (ran.returncode, ran.stdout) == (0, bare.stdout), ran.stderr
    assert "(failed in 1 of 2 attempts)" in ran.stderr


@pytest.mark.parametrize("story", ["descriptors", "script", "end_of_pipe", "child", "setuid", "namespaces"])
def test_a_quiet_hunt_of_a_passing_test_is_clean_and_prints_once(tell, story):
    ran, bare = tell(story, REPEAT_CRITERIA="EVERY", REPEAT_ATTEMPTS=4, REPEAT_DURATION="1h")
    assert (ran.returncode, ran.stdout) == (0, bare.stdout), ran.stderr


def test_a_log_is_not_rewound(tell, tmp_path):
    assert tell("log", FAIL_IN=1)[0].returncode == 0
    assert (tmp_path / "log").read_text() == "attempt 1\n" * 2 + "attempt 2\n", "the bare run's line comes first"


@pytest.mark.parametrize("story", ["end_of_pipe", "child", "lock", "parent"])
def test_a_runner_that_main_has_forked_keeps_what_it_had(tell, story):
    ran, bare = tell(story, IN_CHILD=1)
    assert (ran.returncode, ran.stdout, ran.stderr) == (0, bare.stdout, bare.stderr)


def test_a_forked_runner_is_retried(tell):
    ran, _ = tell("parent", IN_CHILD=1, FAIL_IN=1)
    assert ran.returncode == 0 and "1 flaky" in ran.stderr


@pytest.mark.parametrize("story, cause", [("child", "a child process"), ("lock", "holds a lock"), ("end_of_pipe", "a pipe")])
def test_the_failure_of_a_forked_runner_stands_where_only_a_new_start_would_do(tell, story, cause):
    ran, _ = tell(story, IN_CHILD=1, FAIL_IN=1)
    (line,) = [line for line in ran.stderr.splitlines() if "is not retried" in line]
    assert ran.returncode == 1 and cause in line


@pytest.mark.parametrize("flake", ["", 1])
def test_tests_can_run_in_a_constructor_under_dlopen(flake):
    module = compile_c(["state/passes.c"], ["-DAS_MODULE", "-shared", "-fPIC", *CMOCKA], name="module.so")
    ran = run([compile_c(["state/load_module.c"]), module], preload=True, STORY="nothing", FAIL_IN=flake)
    assert (ran.returncode, "1 flaky" in ran.stderr) == (0, bool(flake)), ran.stderr


@pytest.mark.parametrize("story, inner", [("pid_namespace", ""), ("nothing", "unshare --pid --fork")])
def test_a_pid_namespace_gets_no_other_process_killed(story, inner):
    """
    In a namespace of its own, where the bystanders have the low numbers that a fault would signal.
    The inner one keeps the /proc of the outer, in which its numbers name other processes.
    """
    script = """for i in 1 2 3 4 5 6; do sleep 1000 & done
        FAIL_IN=1 LD_PRELOAD="$0" "$1" "$2" >&2; echo "$?" "$(jobs -rp | wc -l)" """
    own_namespace = ["unshare", "--map-root-user", "--pid", "--fork", "--mount-proc", "--kill-child"]
    if run([*own_namespace, program("passes"), "pid_namespace"]).returncode != 0:
        pytest.skip("this machine does not allow namespaces")
    ran = run([*own_namespace, *inner.split(), "bash", "-c", script, LIBRARY, program("passes"), story])
    assert ran.stdout == "0 6\n" and "1 flaky" in ran.stderr, ran.stderr


def test_held_output_is_quoted_in_constant_memory():
    """40 MB of output, under a limit of 16 MiB on each process's own data."""
    limited = ["prlimit", f"--data={16 << 20}", "env", f"LD_PRELOAD={LIBRARY}"]
    ran = run([*limited, program("passes"), "much_output"], FAIL_IN=1, **TAP)
    assert ran.returncode == 0, ran.stderr[-500:]
    assert ran.stderr.count("repeat: | # 0000") == 40000


@each(MAIN_KINDS)
@pytest.mark.parametrize("scope", ["suite", "test"])
def test_tests_after_the_end_of_the_program_are_listed_as_not_run(play, kind, scope):
    ran = play(kind, "suite_setup=abort*", LAYOUT="s:a,b", FIXTURES="S", scope=scope, report_dir="events")
    listed = [event["testID"] for event in read_events(ran.folder / "events") if event["kind"] == "testNotRun"]
    assert listed == [kind.id("a", "s"), kind.id("b", "s")]


def test_a_test_after_a_hang_is_listed_as_not_run(play):
    ran = play(CMOCKA_KIND, "a=hang", LAYOUT="s:a,b", attempts=1, timeout="300ms", report_dir="events")
    assert [event["testID"] for event in ran.events("testNotRun")] == ["s/b"]


@each(MAIN_KINDS)
def test_a_retry_that_fails_on_another_line_is_told_of_leftovers(play, kind):
    assert play(kind, "a=fail b=pass,abort,abort").said.count("may have met leftovers; REPEAT_CLEANUP") == 1
    assert "leftovers" not in play(kind, "a=fail*").said


def test_retries_that_skip_are_not_said_to_have_failed(play):
    writes = {"SHELL_COMMAND": "echo 1 >file"}
    assert "every attempt failed" in play(CMOCKA_KIND, "a=shell+fail*", **writes).said
    for script in ("a=shell+fail,shell+skip*", "a=shell+fail,shell+skip,shell+fail"):
        ran = play(CMOCKA_KIND, script, **writes)
        assert ran.status == 1 and "every attempt failed" not in ran.said, ran


def test_a_heap_that_is_moved_into_huge_pages_is_put_back_and_does_not_grow(tmp_path):
    ran = run([program("large_heap"), "suites"], cwd=tmp_path, preload=True)
    assert ran.returncode == 0 and "1 flaky" in ran.stderr, ran.stderr
    # Half of the sparse mapping, which must stay as it is, is 24 MiB.
    assert int(re.findall(r"grown (-?\d+) MiB", ran.stdout)[-1]) < 8


def test_what_a_snapshot_has_mapped_is_free_once_its_unit_has_ended(tmp_path):
    if run([program("large_heap"), "lease"], cwd=tmp_path).returncode != 0:
        pytest.skip("this file system has no leases")
    assert run([program("large_heap"), "lease"], cwd=tmp_path, preload=True).returncode == 0
