"""What cannot be hooked runs unchanged, says so in one line, and is served by the fix that the line gives."""

import shutil
import struct
from pathlib import Path

import pytest
from builds import assert_passing_is_unchanged, build, given
from harness import RUN

SHT_SYMTAB = 2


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


@pytest.mark.parametrize("field, value", [(24, 2**40), (32, 2**40), (40, 2**20)], ids=["offset", "size", "link"])
def test_static_check_with_a_damaged_symbol_table(play, tmp_path, field, value):
    program = Path(shutil.copy(build("check").program, tmp_path / "damaged"))
    image = bytearray(program.read_bytes())
    (first,), (size, count) = struct.unpack_from("Q", image, 40), struct.unpack_from("HH", image, 58)
    (table,) = [at for at in range(first, first + size * count, size) if image[at + 4] == SHT_SYMTAB]
    struct.pack_into("Q", image, table + field, value)
    program.write_bytes(image)
    assert_refused_until_process_scope(play, given("check", program), "symbols could not be read")


def test_fully_static_program_under_the_launcher(play):
    kind = build("check", "-static")
    for do, status, count in [("", 0, 1), ("b=fail", 0, 2), ("b=fail*", 1, 3)]:
        result = play.bare(kind, do, command=[RUN, "--rollback=memory", kind.program])
        assert (result.status, result.count("b")) == (status, count), result
