"""repeat-inspect locate: from addresses to names, lines and files."""

import re
import shutil
import subprocess

import pytest
from harness import INSPECT, SUITES, compile_c, needs, run

FOLDER = SUITES / "listing"
SOURCES = ["listing/functions.c", "listing/functions_other.c"]
AARCH64 = "aarch64-linux-gnu-gcc"


def tool(*command, cwd=None):
    return subprocess.run([str(word) for word in command], cwd=cwd, check=True, capture_output=True, text=True).stdout


def marked(*names):
    return {
        (found[1], number, str(FOLDER / name))
        for name in names
        for number, line in enumerate((FOLDER / name).read_text().splitlines(), 1)
        if (found := re.search(r"/\* defines (\w+)", line))
    }


DEFINITIONS = marked("functions.c", "functions.h", "functions_other.c")


def symbols(program, definitions=DEFINITIONS):
    """(name, address, size) for each piece of code of the marked functions, cold parts included."""
    names = {name for name, _, _ in definitions}
    rows = re.findall(r"^(\w+) (\w+) [tTW] (.*)$", tool("nm", "--print-size", "--demangle", program), re.M)
    found = [
        (re.sub(r"\([^()]*\)$|\..*", "", name).split("::")[-1], int(at, 16), int(size, 16)) for at, size, name in rows
    ]
    return [row for row in found if row[0] in names]


def locate(program, addresses, **variables):
    result = run([INSPECT, "locate", program], stdin="".join(f"{address:x}\n" for address in addresses), **variables)
    assert (result.returncode, result.stderr) == (0, "")
    rows = [line.split("\t") for line in result.stdout.splitlines()]
    return [(name, int(line), file) for name, line, file in rows]


def assert_all_located(program, original=None, definitions=DEFINITIONS, **variables):
    pieces = symbols(original or program, definitions)
    found = locate(program, [address for _, address, _ in pieces], **variables)
    assert [name for name, _, _ in found] == [name for name, _, _ in pieces]
    assert set(found) == definitions
    assert locate(program, [address + size - 1 for _, address, size in pieces], **variables) == found


def assert_only_named(program, original=None, definitions=DEFINITIONS):
    pieces = symbols(original or program, definitions)
    assert locate(program, [address for _, address, _ in pieces]) == [(name, 0, "") for name, _, _ in pieces]


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize(
    "flags",
    [
        "-O0",
        "-O2",
        "-O2 -no-pie -fno-pie -gdwarf-4",
        "-O2 -gdwarf-2",
        "-O2 -gdwarf64",
        "-O2 -flto",
        "-O2 -flto -gdwarf-4",
        "-O2 -ffunction-sections -Wl,--gc-sections",
        "-O2 -ffunction-sections -gdwarf-4",
        "-O2 -shared -fPIC",
        "-O2 -gz",
        "-O2 -Wl,--compress-debug-sections=zlib-gnu",
        "-O2 -gsplit-dwarf",
        "-O2 -gsplit-dwarf -gdwarf-4",
        "-O2 -gsplit-dwarf -ffunction-sections",
    ],
)
def test_every_way_of_building(compiler, flags):
    linker = ["-fuse-ld=lld"] if compiler == "clang" and "-flto" in flags else []
    assert_all_located(compile_c(SOURCES, [*flags.split(), *linker], compiler=compiler))


@pytest.mark.parametrize("level", ["-O0", "-O2"])
def test_aarch64(level):
    assert_all_located(compile_c(SOURCES, [level], compiler=needs(AARCH64)))


@pytest.mark.parametrize("compiler", ["g++", "clang++"])
@pytest.mark.parametrize("flags", ["-O0", "-O2", "-O2 -fdebug-types-section"])
def test_cpp(compiler, flags):
    program = compile_c(["listing/functions.cpp"], flags.split(), compiler=compiler)
    assert_all_located(program, definitions=marked("functions.cpp"))


def test_cpp_symbols_give_the_same_names_as_dwarf():
    program = compile_c(["listing/functions.cpp"], ["-g0"], compiler="g++")
    assert_only_named(program, definitions={row for row in marked("functions.cpp") if row[0] != "in_local_class"})


@pytest.mark.parametrize("linker", ["lld", "gold"])
def test_functions_folded_by_the_linker_get_one_consistent_answer(linker):
    program = compile_c(SOURCES, ["-O1", "-ffunction-sections", f"-fuse-ld={linker}", "-Wl,--icf=all"])
    (address,) = {address for name, address, _ in symbols(program) if name.startswith("twin")}
    (found,) = locate(program, [address])
    assert found in DEFINITIONS and found[0].startswith("twin")


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize("version", ["-gdwarf-4", "-gdwarf-5"])
def test_relative_source_paths_become_full(compiler, version, tmp_path):
    sources = [f"../{source}" for source in SOURCES]
    sources[0] = "functions.c"
    tool(compiler, "-g", version, *sources, "-o", tmp_path / "tests", cwd=FOLDER)
    assert_all_located(tmp_path / "tests")


@pytest.mark.parametrize(
    "compiler, version, packer",
    [("gcc", "-gdwarf-4", "dwp"), ("clang", "-gdwarf-4", "llvm-dwp"), ("clang", "-gdwarf-5", "llvm-dwp")],
)
def test_dwarf_package(compiler, version, packer, tmp_path):
    sources = [SUITES / source for source in SOURCES]
    tool(compiler, "-g", "-O2", version, "-gsplit-dwarf", *sources, "-o", "tests", cwd=tmp_path)
    parts = list(tmp_path.glob("*.dwo"))
    tool(needs(packer), *parts, "-o", "tests.dwp", cwd=tmp_path)
    for part in parts:
        part.unlink()
    assert_all_located(tmp_path / "tests")


def test_split_dwarf_moves_with_its_program_and_may_be_missing(tmp_path):
    (tmp_path / "built").mkdir()
    tool("gcc", "-g", "-gsplit-dwarf", *(SUITES / source for source in SOURCES), "-o", "tests", cwd=tmp_path / "built")
    moved = (tmp_path / "built").rename(tmp_path / "moved")
    assert_all_located(moved / "tests")
    for part in moved.glob("*.dwo"):
        part.unlink()
    assert_only_named(moved / "tests")


def split_off_debug_file(original, folder, debug_name, link=True):
    debug = folder / debug_name
    debug.parent.mkdir(parents=True, exist_ok=True)
    tool("objcopy", "--only-keep-debug", "--compress-debug-sections", original, debug)
    tool("objcopy", "--strip-all", *([f"--add-gnu-debuglink={debug}"] if link else []), original, folder / "tests")
    return folder / "tests"


@pytest.mark.parametrize("build_id", ["sha1", "none"])
@pytest.mark.parametrize("place", ["tests.debug", ".debug/tests"])
def test_debug_link(build_id, place, tmp_path):
    original = compile_c(SOURCES, ["-O2", f"-Wl,--build-id={build_id}"])
    program = split_off_debug_file(original, tmp_path, place)
    assert_all_located(program, original)

    other_build = compile_c(SOURCES, ["-O1", f"-Wl,--build-id={build_id}"])
    tool("objcopy", "--only-keep-debug", other_build, tmp_path / place)
    assert set(locate(program, [address for _, address, _ in symbols(original)])) == {("", 0, "")}


def test_build_id(tmp_path):
    original = compile_c(SOURCES, ["-O2", "-Wl,--build-id=0xabcdef0123456789"])
    program = split_off_debug_file(original, tmp_path, "root/.build-id/ab/cdef0123456789.debug", link=False)
    assert_all_located(program, original, LIBREPEAT_DEBUG_PATH=f"{tmp_path}/nothing:{tmp_path}/root")


def test_entries_that_dwz_moved_to_a_common_file(tmp_path):
    for name in ["one", "two"]:
        shutil.copy(compile_c(SOURCES, ["-O2"]), tmp_path / name)
    tool("dwz", "-m", "common.debug", "one", "two", cwd=tmp_path)
    assert ".gnu_debugaltlink" in tool("readelf", "-SW", tmp_path / "one")
    assert_all_located(tmp_path / "one")
    (tmp_path / "common.debug").unlink()
    pieces = symbols(tmp_path / "one")
    assert [row[0] for row in locate(tmp_path / "one", [row[1] for row in pieces])] == [row[0] for row in pieces]


def test_symbols_lose_their_compiler_suffixes():
    program = compile_c(SOURCES, ["-O2", "-flto", "-flto-partition=max", "-g0"])
    assert ".lto_priv." in tool("nm", program)
    assert_only_named(program)


def test_dwarf_without_symbols(tmp_path):
    original = compile_c(SOURCES, ["-O0"])
    tool("objcopy", "--strip-all", "--keep-section=.debug_*", original, tmp_path / "tests")
    assert_all_located(tmp_path / "tests", original)


def test_stripped_library_has_only_its_exported_names(tmp_path):
    original = compile_c(SOURCES, ["-O2", "-shared", "-fPIC"])
    tool("strip", original, "-o", tmp_path / "tests.so")
    addresses = {name: address for name, address, _ in symbols(original)}
    found = locate(tmp_path / "tests.so", [addresses["other_unit"], addresses["twin_one"], 0, 2**64 - 1])
    assert found == [("other_unit", 0, ""), ("", 0, ""), ("", 0, ""), ("", 0, "")]


def test_answers_keep_the_order_of_many_repeated_addresses():
    program = compile_c(SOURCES, ["-O2"])
    pieces = symbols(program)[::-1] * 10_000
    assert [row[0] for row in locate(program, [row[1] for row in pieces])] == [row[0] for row in pieces]


def test_tabs_and_newlines_cannot_break_the_format(tmp_path):
    program = compile_c(SOURCES, [f"-fdebug-prefix-map={FOLDER}=/a\tb\nc"])
    address = next(address for name, address, _ in symbols(program) if name == "main")
    assert locate(program, [address])[0][::2] == ("main", "/a b c/functions.c")


@pytest.mark.parametrize("line", ["zebra", "", "-1", "12 34", "1" * 17, "0" * 100])
def test_bad_address(line):
    result = run([INSPECT, "locate", compile_c(SOURCES, ["-O0"])], stdin=f"0x10\r\n{line}\n")
    assert (result.returncode, result.stdout) == (2, "")
    assert "line 2 is not a hexadecimal address" in result.stderr


def test_corrupt_dwarf_falls_back_to_symbols(tmp_path):
    original = compile_c(SOURCES, ["-O0"])
    (tmp_path / "junk").write_bytes(b"\xfe" * 400)
    tool("objcopy", f"--update-section=.debug_abbrev={tmp_path}/junk", original, tmp_path / "tests")
    name, address, _ = symbols(original)[0]
    result = run([INSPECT, "locate", tmp_path / "tests"], stdin=f"{address:x}")
    assert (result.returncode, result.stdout) == (0, f"{name}\t0\t\n")
    assert "warning" in result.stderr and "corrupt" in result.stderr
