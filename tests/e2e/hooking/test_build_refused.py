"""What cannot be hooked runs unchanged, says so in one line, and is served by the fix that the line gives."""

from builds import assert_passing_is_unchanged, build
from harness import RUN


def assert_refused_until_process_scope(play, kind, reason, **options):
    bare, refused = play.bare(kind, "b=fail", **options), play(kind, "b=fail", **options)
    assert (refused.status, refused.stdout, refused.calls) == (1, bare.stdout, bare.calls)
    (line,) = refused.stderr.splitlines()
    assert reason in line and line.endswith("set REPEAT_SCOPE=process")
    assert_passing_is_unchanged(play, kind, scope="process", **options)
    for do, status, count in [("b=fail", 0, 2), ("b=fail*", 1, 3)]:
        result = play(kind, do, scope="process", **options)
        assert (result.status, result.count("before")) == (status, count), result


def test_stripped_program_with_static_check(play):
    assert_refused_until_process_scope(play, build("check", "-s"), "the file is stripped")


def test_static_check_without_libelf(play, tmp_path):
    (tmp_path / "libelf.so.1").touch()
    assert_refused_until_process_scope(play, build("check"), "takes libelf.so.1", LD_LIBRARY_PATH=tmp_path)


def test_fully_static_program_under_the_launcher(play):
    kind = build("check", "-static")
    for do, status, count in [("", 0, 1), ("b=fail", 0, 2), ("b=fail*", 1, 3)]:
        result = play.bare(kind, do, command=[RUN, "--rollback=memory", kind.program])
        assert (result.status, result.count("b")) == (status, count), result
