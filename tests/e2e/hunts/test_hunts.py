"""Many attempts: by time, in parallel, shuffled and sharded."""

import re

import pytest
from harness import run
from scripted import CHECK_FORK, CMOCKA_KIND, KINDS, LEGACY, MAIN_KINDS, Run, each, is_alive, variables_for

ONE = {"LAYOUT": "suite:a", "FIXTURES": ""}


def attempts_of(ran, name="a"):
    return sorted(call.attempt for call in ran.calls if call.name == name)


@each(MAIN_KINDS)
@pytest.mark.parametrize("way", [{}, {"scope": "test"}, {"scope": "process"}, {"isolation": "exec"}], ids=str)
def test_parallel_jobs_make_each_attempt_once(play, kind, way):
    ran = play(kind, criteria="every", attempts=12, jobs=3, **ONE, **way)
    assert (ran.status, attempts_of(ran)) == (0, list(range(1, 13)))
    assert "12 clean attempts" in ran.said and "will collide" in ran.said


@each(MAIN_KINDS)
@pytest.mark.parametrize("fixtures", ["", "S"])
def test_every_attempt_of_a_hunt_starts_clean(play, kind, fixtures):
    ran = play(kind, "a=pass,daemon,pass,fail", LAYOUT="s:a", FIXTURES=fixtures, until="fail", attempts=9)
    assert (ran.status, ran.notes("failures"), attempts_of(ran)) == (1, [1], [1, 2, 3, 4])
    assert len({call.memory for call in ran.calls if call.name == "a"}) == 1
    assert not is_alive(*ran.notes("daemon", "daemons"))


def test_each_job_has_a_number_and_a_folder_that_is_removed(play, tmp_path):
    (tmp_path / "tmp").mkdir()
    ran = play(CMOCKA_KIND, "a=job*", criteria="every", attempts=8, jobs=2, TMPDIR=tmp_path / "tmp", **ONE)
    folders = dict(line.split() for line in ran.lines("jobs"))
    assert sorted(folders) == ["1", "2"] and len(set(folders.values())) == 2
    assert all(folder.startswith(f"{tmp_path}/tmp/") for folder in folders.values())
    assert list((tmp_path / "tmp").iterdir()) == []


@each(MAIN_KINDS)
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_hunt_keeps_only_the_output_of_failures_and_gives_the_rate(play, kind, jobs):
    ran = play(kind, "suite_setup=print* a=pass,pass,fail", LAYOUT="s:a", FIXTURES="S", criteria="every", attempts=20, jobs=jobs, duration="1h")
    assert ran.status == 1
    # The failed attempt, and the last, which the program goes on from.
    assert 1 <= ran.stdout.count("suite_setup prints") <= 2
    assert "1 of 20 attempts failed; failure rate 5.00% (95% interval 0.888% to 23.6%)" in ran.said


@pytest.mark.parametrize("isolation", ["fork", "none"])
def test_a_duration_lifts_the_default_of_three_attempts(play, isolation):
    ran = play(CMOCKA_KIND, "a=pass,pass,pass,pass,fail", until="fail", duration="1h", isolation=isolation, **ONE)
    assert (ran.status, ran.count("a")) == (1, 5)


@each(MAIN_KINDS)
def test_a_hunt_ends_when_its_time_is_up(play, kind):
    ran = play(kind, criteria="every", duration="200ms", LIBREPEAT_NO_WHOLE_RUNS=1, **ONE)
    assert (ran.status, ran.count("after")) == (0, 1)
    assert f"{ran.count('a')} clean attempt" in ran.said


@pytest.mark.parametrize("isolation", ["fork", "none"])
def test_a_long_hunt_is_folded_into_counts(play, isolation):
    ran = play(CMOCKA_KIND, criteria="every", attempts=1100, isolation=isolation, report_dir="events", LIBREPEAT_NO_WHOLE_RUNS=1, **ONE)
    assert len(ran.events("testEnded")) == 1000
    assert sum(event["count"] for event in ran.events("attemptsFolded")) == 100
    assert ran.events("verdict")[0]["attempts"] == ran.count("a") == 1100
    assert ran.stdout.count("OK") == 1


def orders(ran):
    by_attempt = {}
    for call in ran.calls[1:-1]:
        by_attempt[call.attempt] = by_attempt.get(call.attempt, "") + call.name
    return list(by_attempt.values())


@each(KINDS)
@pytest.mark.parametrize("way", [{}, {"isolation": "none"}, {"isolation": "exec"}], ids=str)
def test_each_attempt_has_an_order_that_the_seed_decides(play, kind, way):
    settings = {"LAYOUT": "s/x:a,b,c s/y:d,e,f", "FIXTURES": "", "criteria": "every", "attempts": 5, "shuffle": 1, **way}
    first, again, other = (
        [order.replace("before", "") for order in orders(play(kind, seed=seed, **settings))] for seed in (7, 7, 8)
    )
    assert first == again != other
    assert len(set(first)) > 2 and all(sorted(order) == list("abcdef") for order in first)


@each([CMOCKA_KIND, CHECK_FORK])
def test_leaving_tests_out_keeps_the_shuffled_order_of_the_others(play, kind):
    settings = {"LAYOUT": "s/x:a,b,c,d,e,f", "FIXTURES": "", "criteria": "every", "attempts": 6, "shuffle": 1, "seed": 7}
    whole, part = orders(play(kind, **settings)), orders(play(kind, only="b,d,e", **settings))
    assert [re.sub("[acf]", "", order) for order in whole] == part and len(set(part)) > 1


def test_cmockas_old_runners_shuffle_a_test_with_its_fixtures(play):
    ran = play(LEGACY, FIXTURES="st", criteria="every", attempts=8, shuffle=1, seed=1)
    assert {order.replace("test_setup", "(").replace("test_teardown", ")") for order in orders(ran)} == {"(a)(b)", "(b)(a)"}


@each([CMOCKA_KIND, CHECK_FORK])
def test_a_failure_prints_the_command_that_repeats_its_order(play, kind):
    shape = {"LAYOUT": "s:a,b,c,d,e,f", "FIXTURES": ""}
    ran = play(kind, "a=pass,pass,fail", until="fail", attempts=9, shuffle=1, **shape)
    (command,) = re.findall(r"to run this attempt again: (.*)", ran.said)
    folder = play.new_folder()
    repeated = Run(folder, run(["sh", "-c", command], cwd=folder, **variables_for(kind, "", shape)))
    assert orders(repeated) == [orders(ran)[2]]


@each(MAIN_KINDS)
def test_shards_share_the_attempts_under_their_overall_numbers(play, kind):
    shares = [attempts_of(play(kind, criteria="every", attempts=7, shard=f"{k}/3", **ONE)) for k in (1, 2, 3)]
    assert shares == [[1, 4, 7], [2, 5], [3, 6]]


@each(MAIN_KINDS)
def test_a_shard_with_no_attempts_runs_nothing(play, kind):
    ran = play(kind, "a=fail*", criteria="every", attempts=2, shard="3/3")
    assert (ran.status, ran.names) == (0, "")


@each(MAIN_KINDS)
@pytest.mark.parametrize("match, runs, status", [("nothing", 1, 2), ("a", 4, 1)])
def test_parallel_programs_wait_until_one_has_shown_what_match_names(play, kind, match, runs, status):
    settings = {"criteria": "every", "attempts": 4, "jobs": 3, "scope": "process", "match": match}
    ran = play(kind, "a=pass,fail", **settings)
    assert (ran.count("before"), ran.status) == (runs, status)
    assert {call.attempt for call in ran.calls[: ran.calls.index(next(c for c in ran.calls if c.name == "after"))]} == {1}
