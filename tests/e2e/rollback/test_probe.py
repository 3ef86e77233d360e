"""What a test sees of its process is what it sees without the library, apart from the table in docs/contributors/process-state.md."""

import functools

import pytest
from allowed_differences import table
from probing import FLAKE, all_states, compare, probe
from scripted import ALL_KINDS, CHECK_FORK, CHECK_NOFORK, CMOCKA_KIND, each

# What every copy of a process inherits, so that a snapshot serves.
INHERITED = (
    "read_file,read_write_file,nameless_file,folder_stream,handler,ignored_signal,signal_mask,signal_stack,alarm,"
    "limits,folder,umask,variables,name,timer_slack,nice,locale,rounding,dont_dump"
)
# What a copy shares or lacks. The library may put it back, or start the program again.
NOT_INHERITED = "full_pipe,listener,eventfd,epoll,record_lock,cpu_timers,bound_child,zombie,recursive_mutex,dont_fork"
REPORTS = {"report_dir": "events"}
HUNTS = {
    "in turn": {"criteria": "EVERY"},
    "by test": {"criteria": "EVERY", "scope": "test", **REPORTS},
    "long enough to restore in place": {"criteria": "EVERY", "attempts": 12},
    "by exec": {"criteria": "EVERY", "isolation": "exec"},
    "at once": {"criteria": "EVERY", "jobs": 2},
}
ON_STDOUT = {CMOCKA_KIND: {"CMOCKA_MESSAGE_OUTPUT": "tap"}, CHECK_FORK: {"CK_TAP_LOG_FILE_NAME": "-"}}
# Where a framework is only linked or started in another way, one arrangement is enough.
FIRST_KINDS = [kind for kind in ALL_KINDS if kind.name in (kind.framework, "check-nofork", "legacy")]
ARRANGEMENTS = [(kind, "suite", "fork") for kind in ALL_KINDS if kind not in FIRST_KINDS] + [
    (kind, scope, isolation)
    for kind in FIRST_KINDS
    for scope in ["suite", "test", "process"] + ["case"] * kind.has_cases
    for isolation in (["exec"] if scope == "process" else ["fork", "exec", "none"])
]


def places(kind):
    return ["main", "suite_setup" if kind.has_suite_fixtures else "test_setup"]


def assert_same(kind, states="", set_up_in="main", do=FLAKE, **settings):
    """Returns the rows of the table that the run has needed."""
    result = compare(kind, states, set_up_in, do, **settings)
    assert not result.forbidden, f"{states} in {set_up_in}\n{result}"
    steps = [record.step for record in result.run.records]
    due = 2 if do else settings.get("attempts", 3) if settings.get("criteria") == "EVERY" else 1
    assert (result.run.status, steps.count("b"), steps[-1]) == (0, due, "after"), result.run.stderr
    return {row for difference in result.differences for row in difference.allowances}


@pytest.mark.parametrize("kind, scope, isolation", ARRANGEMENTS, ids=str)
@pytest.mark.parametrize("reports", [{}, REPORTS], ids=["plain", "reported"])
def test_a_retry(kind, scope, isolation, reports):
    for set_up_in in places(kind):
        states = "" if isolation == "none" else INHERITED
        assert_same(kind, states, set_up_in, scope=scope, isolation=isolation, **reports)
    if isolation != "none":
        assert_same(kind, NOT_INHERITED, scope=scope, **reports)


@each(FIRST_KINDS)
@pytest.mark.parametrize("isolation", ["fork", "none"])
@pytest.mark.parametrize("reports", [{}, REPORTS], ids=["plain", "reported"])
def test_a_run_that_passes(kind, isolation, reports):
    assert_same(kind, f"{INHERITED},{NOT_INHERITED}", do="", isolation=isolation, **reports)


@each(FIRST_KINDS)
@pytest.mark.parametrize("hunt", HUNTS)
@pytest.mark.parametrize("states", [INHERITED, NOT_INHERITED], ids=["inherited", "not inherited"])
def test_a_hunt(kind, hunt, states):
    assert_same(kind, states, do="", **HUNTS[hunt])


def assert_same_in_whole_runs():
    result = compare(CMOCKA_KIND, INHERITED, do="", criteria="EVERY", attempts=50)
    assert not result.forbidden and "50 clean whole runs" in result.run.stderr, f"{result}\n{result.run.stderr}"
    return {row for difference in result.differences for row in difference.allowances}


def test_the_whole_runs_of_a_long_hunt():
    assert_same_in_whole_runs()


@each(ON_STDOUT)
def test_a_machine_format_on_stdout(kind):
    assert_same(kind, INHERITED, **ON_STDOUT[kind])


@pytest.mark.parametrize(
    "kind, set_up_in, settings",
    [
        (CMOCKA_KIND, "main", {}),
        (CHECK_NOFORK, "suite_setup", {"scope": "test", **REPORTS}),
        (CMOCKA_KIND, "main", {"do": "", "criteria": "EVERY"}),
    ],
    ids=["main", "fixture", "hunt"],
)
def test_each_state_alone(kind, set_up_in, settings):
    """Together, one that needs a new start would hide whether the others are put back."""
    faults = []
    for state in all_states(kind):
        try:
            assert_same(kind, state, set_up_in, **settings)
        except AssertionError as fault:
            faults.append(str(fault))
    assert not faults, "\n".join(faults)


def test_what_a_copy_inherits_needs_no_new_start():
    assert {record.start for record in compare(CMOCKA_KIND, INHERITED).run.records} == {1}


def test_the_probe_sees_each_state():
    def seen(states):
        records = probe(CMOCKA_KIND, "", (("STATES", states), ("SET_UP_IN", "main"))).records
        items = next(record.items for record in records if record.step == "a")
        shown = {item: value for item, value in items.items() if value != "0" or not item.startswith("state.")}
        return {**shown, "variable.STATES": None, "heap.in_use": None}

    # The run has a group of its own anyway, and perhaps one processor. A mutex shows nothing while it works.
    unseen = {state for state in all_states(CMOCKA_KIND) if seen(state) == seen("")}
    assert unseen <= {"own_group", "affinity", "recursive_mutex"}


def test_every_row_of_the_table_is_needed():
    cmocka = functools.partial(assert_same, CMOCKA_KIND)
    needed = set().union(
        *(assert_same(kind, INHERITED, **reports) for kind in ALL_KINDS for reports in ({}, REPORTS)),
        *(cmocka(state) for state in all_states(CMOCKA_KIND)),
        *(cmocka(states, do="", **hunt) for hunt in HUNTS.values() for states in (INHERITED, NOT_INHERITED)),
        *(assert_same(kind, **variables) for kind, variables in ON_STDOUT.items()),
        cmocka("flock,seals,duplicate", do="", skip_fixtures="suite_setup", **HUNTS["at once"]),
        cmocka("zombie,shared_page", skip_fixtures="suite_setup"),
        cmocka(isolation="exec", scope="test"),
        assert_same_in_whole_runs(),
        *(assert_same(kind, isolation=isolation) for kind in FIRST_KINDS for isolation in ("exec", "none")),
    )
    # Check opens that file anew for each test. Whether the new one passes for the old is up to the file system.
    by_chance = {row for row in table() if row.glob == "check.results_in_memory"}
    assert needed and needed | by_chance == table()
