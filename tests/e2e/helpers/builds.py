"""The scripted suites, built in other ways, and what must hold for each build."""

import re

from harness import CHECK, CMOCKA, compile_c, skip_without_legacy_runners
from scripted import Kind

SOURCES = {"cmocka": "scripted/with_cmocka.c", "legacy": "scripted/with_legacy.c", "check": "scripted/with_check.c"}
LIBRARIES = {"cmocka": ["-pthread", *CMOCKA], "legacy": ["-pthread", *CMOCKA], "check": CHECK}
FRAMEWORKS = ["cmocka", "check"]
# Check's two modes are one program.
MODES = ["cmocka", "check", "check-nofork"]


def made_by(mode, make):
    kind = Kind(mode)
    kind.link = lambda sources: make()
    return kind


def compile_suite(mode, *flags, sources=(), libraries=None, **options):
    framework = mode.split("-")[0]
    if framework == "legacy":
        skip_without_legacy_runners()
    libraries = LIBRARIES[framework] if libraries is None else libraries
    return compile_c(["scripted/script.c", SOURCES[framework], *sources], [*flags, *libraries], **options)


def build(mode, *flags, **options):
    return made_by(mode, lambda: compile_suite(mode, *flags, **options))


def given(mode, program):
    return made_by(mode, lambda: program)


def linked_to(library):
    return [library, f"-Wl,-rpath,{library.parent}"]


def visible(run):
    return run.status, re.sub(r"ran in [\d.]+s", "", run.stdout), run.stderr, run.calls, run.notes("failures")


def assert_passing_is_unchanged(play, kind, **options):
    bare, ours = play.bare(kind, **options), play(kind, **options)
    assert (bare.status, bare.count("b")) == (0, 1), bare
    assert visible(ours) == visible(bare), (bare, ours)


def assert_flaky_goes_green(play, kind, **options):
    run = play(kind, "a=pass,abort b=fail", **options)
    assert run.status == 0, run
    firsts = [call for call in run.calls if call.name == "a"]
    assert [call.attempt for call in firsts] == [1, 2, 3], run
    assert len({call.memory for call in firsts}) == 1, run
    assert "b was told to fail" in run.said, run


def assert_broken_stays_red(play, kind, **options):
    run = play(kind, "b=fail*", **options)
    assert (run.status, run.count("b"), run.notes("failures")) == (1, 3, [1]), run


def assert_served(play, kind, **options):
    assert_passing_is_unchanged(play, kind, **options)
    assert_flaky_goes_green(play, kind, **options)
    assert_broken_stays_red(play, kind, **options)
