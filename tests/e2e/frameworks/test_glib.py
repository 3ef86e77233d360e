"""GLib's g_test: its TAP, its options, and each way in which a test can fail."""

import functools
import re
import signal

import pytest
from harness import BUILD, SUITES, compile_c, run
from scripted import Kind, each

GLIB = Kind("glib")
NONFATAL = Kind("glib-nonfatal")
SEED = "--seed=R02S" + "0123abcd" * 4
WAYS = [{}, {"scope": "test"}, {"isolation": "none"}, {"isolation": "none", "scope": "test"}]
each_way = pytest.mark.parametrize("settings", [*WAYS, {"isolation": "exec"}, {"scope": "process"}], ids=str)


@functools.cache
def features(*flags):
    return GLIB.link(["glib/features.c"], flags)


@pytest.fixture
def go(play):
    return lambda *words, flags=(), **settings: play(GLIB, command=[features(*flags), SEED, *words], **settings)


def tap(ran):
    return [line for line in ran.stdout.splitlines() if not line.startswith(("#", "TAP version"))]


def traces(ran):
    return ran.status, ran.stdout, ran.stderr, ran.lines("notes")


def issues(ran):
    return [(event["testID"], event["result"]) for event in ran.events("testEnded") if event["result"] != "passed"]


@pytest.mark.parametrize("settings", [*WAYS, {"scope": "process"}, {"report_dir": "events", "timeout": "1h"}], ids=str)
def test_a_stripped_program_passes_as_it_does_bare(go, settings):
    ran, bare = go(flags=("-s", "-O2"), **settings), go(flags=("-s", "-O2"), preload=False)
    assert traces(ran) == traces(bare)
    assert "not ok 10 /undone/incomplete # TODO half done" in ran.stdout and ran.status == 0


@pytest.mark.parametrize(
    "words, ids",
    [
        ("-p /plain", "plain/one plain/random plain/warning"),
        ("-p=/plain/deep/two -p /alone -p /plain/deep/two", "plain/deep/two alone plain/deep/two#2"),
        ("-r /plain/deep", "plain/deep/two plain/deep/er/one"),
        ("-p /with -s /with/fixture", "with/data"),
        ("--run-prefix /plain --skip-prefix /plain/deep -x /plain/w", "plain/one plain/random"),
        ("-p /missing", ""),
        ("-l", ""),
        ("-q -p /plain/one --GTestSubprocess", ""),
        ("-k -m thorough --verbose -p /undone", "undone/skipped undone/incomplete"),
    ],
)
def test_its_options_choose_the_same_tests(go, words, ids):
    ran = go(*words.split(), report_dir="events")
    assert traces(ran) == traces(go(*words.split(), preload=False))
    assert [event["testID"] for event in ran.events("testEnded")] == ids.split()


def test_a_suite_is_the_first_part_of_the_path(go):
    verdicts = [(event["unit"], event["verdict"]) for event in go(report_dir="events").events("verdict")]
    assert verdicts == [(unit, "skipped" if unit == "undone" else "passed") for unit in "alone plain with undone trap".split()]


@pytest.mark.parametrize(
    "way, result, message, source",
    [
        ("compare", "failure", "assertion failed (2 + 2 == 5): (4 == 5)", "2 + 2"),
        ("assert", "failure", "assertion failed: (way == NULL)", "g_assert(way"),
        ("fail", "failure", "g_test_fail() was called", "void flaky("),
        ("message", "failure", "only 2 of 3", "void flaky("),
        ("trap", "failure", "did not fail as expected", None),
        ("critical", "crash", "disk 7 is gone", None),
        ("structured", "crash", "disk 7 is gone", None),
        ("thread", "crash", "in a thread", None),
        ("fail-and-exit", "error", "exited with status 0", None),
    ],
)
def test_each_way_to_fail_is_reported_and_retried(go, way, result, message, source):
    ran = go("-r", "/flaky", FLAKY=way, report_dir="events")
    assert (ran.status, ran.stdout) == (0, go("-r", "/flaky", FLAKY="never", preload=False).stdout)
    assert ("flaky/test", result) in issues(ran)
    (issue,) = ran.events("issueRecorded")
    assert message in issue["message"]
    if source:
        assert source in (SUITES / "glib/features.c").read_text().splitlines()[issue["line"] - 1]


@each_way
@pytest.mark.parametrize("way, words", [("compare", []), ("fail", ["-k", "-s", "/flaky/middle"])])
def test_tap_has_one_result_for_each_test(go, settings, way, words):
    ran = go(*words, FLAKY=way, **settings)
    assert (ran.status, tap(ran)) == (0, tap(go(*words, FLAKY="never", preload=False)))
    assert "flaky   flaky/test (failed in 1 of 2 attempts)" in ran.said
    assert ran.lines("notes").count("/flaky/before") == (1 if settings.get("scope") == "test" else 2)


@pytest.mark.parametrize("settings", WAYS, ids=str)
@pytest.mark.parametrize(
    "way, words, variables, status",
    [
        ("compare", [], {}, -signal.SIGABRT),
        ("message", [], {}, -signal.SIGABRT),
        ("message", ["-k"], {}, 1),
        ("compare", [], {"NONFATAL": 1}, 1),
        ("assert", [], {"NONFATAL": 1}, -signal.SIGABRT),
    ],
)
def test_a_broken_test_ends_as_it_does_bare(go, settings, way, words, variables, status):
    ran = go(*words, FLAKY=way, ALWAYS=1, **variables, **settings)
    bare = go(*words, FLAKY=way, ALWAYS=1, **variables, preload=False)
    assert (ran.status, bare.status, tap(ran)) == (status, status, tap(bare))
    assert re.findall(r"attempt (\d) of 3: (\S+) failed \(failure\)", ran.said) == [(n, "flaky/test") for n in "123"]


@pytest.mark.parametrize("settings", [*WAYS, {"isolation": "exec"}], ids=str)
def test_a_retry_draws_the_same_random_numbers(go, settings):
    drawn = go("-p", "/flaky/test", FLAKY="fail", **settings).lines("notes")
    assert drawn == go("-p", "/flaky/test", FLAKY="never", preload=False).lines("notes") * 2


@pytest.mark.parametrize("settings", [{"criteria": "every"}, {"flaky": "fail"}], ids=str)
@pytest.mark.parametrize("way", WAYS, ids=str)
def test_an_earlier_failure_is_shown_with_its_message(go, settings, way):
    ran = go("-r", "/flaky", FLAKY="compare", **settings, **way)
    assert ran.status == 1
    assert re.fullmatch(r"not ok 2 /flaky/test - \S+features.c:\d+: assertion failed \(2 \+ 2 == 5\).*", tap(ran)[1])
    assert tap(ran)[2:] == ["ok 3 /flaky/middle", "ok 4 /flaky/inner/after", "1..4"]


def test_assertions_still_abort_after_an_earlier_failure_was_shown(play):
    ran = play(GLIB, "a=fail b=fail*", FIXTURES="", LAYOUT="one:a two:b,c", flaky="fail")
    assert (ran.status, ran.names) == (-signal.SIGABRT, "a a b b b")


@pytest.mark.parametrize("isolation", ["fork", "none"])
def test_tap_shows_the_shuffled_order(go, isolation):
    orders = set()
    for seed in (1, 20, 300, 4000):
        ran = go("-r", "/flaky", "-s", "/flaky/middle", FLAKY="fail", shuffle=1, seed=seed, isolation=isolation)
        numbers, paths = zip(*(line.split()[1:3] for line in tap(ran)[:-1]))
        assert (ran.status, numbers, tap(ran)[-1]) == (0, ("1", "2", "3", "4"), "1..4")
        assert sorted(paths) == ["/flaky/before", "/flaky/inner/after", "/flaky/middle", "/flaky/test"]
        called = ["/flaky/test" if note.startswith("drew") else note for note in ran.lines("notes")]
        assert called[-3:] == [path for path in paths if path != "/flaky/middle"]
        orders.add(paths)
    assert len({order[0] for order in orders}) > 1


@pytest.mark.parametrize("settings", [*WAYS, {"shuffle": 1}], ids=str)
def test_subprocess_tests_can_be_repeated(go, settings):
    ran = go("-p", "/trap", criteria="every", attempts=2, **settings)
    assert (ran.status, ran.lines("notes").count("child"), len(tap(ran))) == (0, 6, 4)


@pytest.mark.parametrize("scope", ["suite", "test"])
def test_an_assertion_that_fails_in_a_finished_suite_costs_the_restart_one_attempt(play, scope):
    ran = play(GLIB, "before=thread* a=pass,fail c=fail+ask,ask", LAYOUT="one:a,b two:c", FIXTURES="", scope=scope)
    assert (ran.status, ran.names, ran.notes("thread_answered")) == (0, "a b c a a b c", [1, 1])
    assert tap(ran) == ["1..3", "ok 1 /one/a", "ok 2 /one/b", "ok 3 /two/c"]


def test_only_takes_tests_out_of_the_plan_but_leaves_them_for_subprocesses(go):
    ran = go(only="trap/named,alone")
    assert (ran.status, tap(ran)) == (0, ["1..2", "ok 1 /alone", "ok 2 /trap/named"])


@pytest.mark.parametrize("settings", [{}, {"isolation": "none"}, {"shuffle": 1, "seed": 1}], ids=str)
def test_a_suite_that_the_program_has_built(go, settings):
    ran = go("-k", OWN_SUITE=1, FLAKY="fail", **settings)
    assert (ran.status, sorted(line.split()[2] for line in tap(ran))) == (0, ["/own/first", "/own/inner/second"])
    assert "flaky   own/inner/second" in ran.said


@pytest.mark.parametrize("settings", [*WAYS, {"until": "fail", "attempts": 40, "jobs": 4}], ids=str)
def test_each_attempt_has_empty_isolated_folders(go, tmp_path, settings):
    (tmp_path / "tmp").mkdir()
    way = "never" if "jobs" in settings else "compare"
    ran = go("-p", "/flaky", FLAKY=way, ISOLATE=1, TMPDIR=tmp_path / "tmp", **settings)
    assert (ran.status, tap(ran)) == (0, ["ok 1 /flaky/before", "ok 2 /flaky/test", "ok 3 /flaky/middle", "1..3"])
    assert len([note for note in ran.lines("notes") if note.startswith("drew")]) == settings.get("attempts", 2)
    assert list((tmp_path / "tmp").iterdir()) == []


@pytest.mark.parametrize("scope", ["suite", "test"])
def test_a_retry_has_the_isolated_folder_that_main_saw(go, scope):
    ran = go("-p", "/flaky", FLAKY="compare", ISOLATE=1, SAME_FOLDER=1, scope=scope)
    assert ran.status == 0 and "so it is flaky" in ran.said, ran


@pytest.mark.parametrize("isolation", ["fork", "none"])
def test_a_hunt_gives_each_attempt_a_new_fixture_and_the_tests_data(go, isolation):
    ran = go("-p", "/with", until="fail", attempts=20, isolation=isolation)
    assert (ran.status, tap(ran)) == (0, ["ok 1 /with/fixture", "ok 2 /with/data", "1..2"])
    assert ran.lines("notes") == ["setup", "destroyed", "teardown", "data"] * 20


@each([GLIB, NONFATAL])
@pytest.mark.parametrize("isolation", ["fork", "none"])
def test_a_kept_setup_runs_once(play, kind, isolation):
    ran = play(kind, "a=fail,fail", LAYOUT="suite:a", scope="test", skip_fixtures="test_setup", isolation=isolation)
    assert (ran.status, ran.names) == (0, "test_setup a a a test_teardown")
    assert tap(ran) == ["1..1", "ok 1 /suite/a"]


@each([GLIB, NONFATAL])
@pytest.mark.parametrize("fixture", ["test_setup", "test_teardown"])
def test_a_failed_fixture_is_named(play, kind, fixture):
    ran = play(kind, f"{fixture}=fail", report_dir="events")
    assert (ran.status, issues(ran)[0]) == (0, ("suite/a", "error"))
    assert [event["fixture"] for event in ran.events("issueRecorded")] == [fixture]


@pytest.mark.parametrize("scope", ["suite", "test"])
def test_a_test_that_always_hangs_is_not_ok(play, scope):
    ran = play(GLIB, "a=hang*", LAYOUT="one:a two:b", timeout="50ms", attempts=2, scope=scope)
    assert (ran.status, len(tap(ran)), tap(ran)[2]) == (1, 3, "ok 2 /two/b")
    assert re.fullmatch("not ok 1 /one/a - .*timed out after 50ms", tap(ran)[1])


@pytest.mark.parametrize("do", ["a=fail* test_teardown=_exit0*", "test_setup=fail* a=_exit0*", "test_setup=fail* a=exit77*"])
@each([NONFATAL, Kind("cunit")])
def test_leaving_hides_no_failure_that_the_framework_has_yet_to_show(play, kind, do):
    ran = play(kind, do)
    assert (ran.status, ran.count("a")) == (1, 3)


def test_a_skip_takes_back_a_failure_of_the_same_call_as_it_does_bare(play):
    ran = play(NONFATAL, "test_setup=fail a=skip")
    assert (ran.status, ran.said, tap(ran)) == (0, "", tap(play.bare(NONFATAL, "test_setup=fail a=skip")))


def test_a_skip_makes_up_for_no_failure(play):
    ran = play(GLIB, "a=fail,skip*", LAYOUT="suite:a")
    assert ran.status == 1 and re.fullmatch("not ok 1 /suite/a - .*a was told to fail", tap(ran)[1])


@pytest.mark.parametrize("sanitizer, settings", [("address", {"only": "flaky"}), ("thread", {"isolation": "none"})])
def test_sanitizers_find_nothing_of_ours(go, sanitizer, settings):
    ran = go("-x", "/trap", flags=(f"-fsanitize={sanitizer}",), FLAKY="compare", G_SLICE="always-malloc", **settings)
    assert ran.status == 0 and "Sanitizer" not in ran.stderr and "1 flaky" in ran.said


def test_a_test_that_catches_its_own_assertion_passes(go):
    ran = go(FLAKY="caught")
    assert ran.status == 0 and traces(ran) == traces(go(FLAKY="caught", preload=False))


def test_gtester_gets_one_attempt_and_a_warning(go):
    ran = go("--GTestSkipCount=1", FLAKY="fail")
    assert ran.status == -signal.SIGABRT
    assert "GLib's tests run once, because gtester's log" in ran.said


def link_statically(sources, *flags):
    headers = [flag for flag in GLIB.flags if not flag.startswith("-l")]
    libraries = run(["pkg-config", "--static", "--libs", "glib-2.0"]).stdout.replace("-lglib-2.0", "-l:libglib-2.0.a")
    return compile_c(sources, [*headers, *flags, *libraries.split()])


def is_hookable(program):
    return run([BUILD / "repeat-inspect", "doctor", program]).returncode == 0


@each_way
@pytest.mark.parametrize("flag", ["-O2", "-rdynamic"])
def test_a_static_glib_is_hooked_too(play, flag, settings):
    command = [link_statically(GLIB.sources, flag)]
    flaky, broken = (play(GLIB, do, command=command, **settings) for do in ["b=fail", "b=fail*"])
    assert (flaky.status, flaky.count("b"), tap(flaky)) == (0, 2, tap(play.bare(GLIB, command=command))), flaky
    assert (broken.status, broken.count("b")) == (-signal.SIGABRT, 3), broken
    assert is_hookable(command[0])


@pytest.mark.parametrize("link", [GLIB.link, link_statically], ids=["shared", "static"])
@pytest.mark.parametrize("settings", [{"scope": "process", "verbose": 1, "report_dir": "events"}, {"attempts": "many"}], ids=str)
def test_a_program_that_only_links_glib_is_left_alone(play, settings, link):
    command = [link(["glib/no_tests.c"])]
    assert not is_hookable(command[0])
    ran, bare = play(GLIB, command=command, **settings), play.bare(GLIB, command=command)
    assert traces(ran) == traces(bare)
    assert ran.status == -signal.SIGABRT and list(ran.folder.glob("events")) == []
