"""make install and make uninstall, and what the library shows to the programs around it."""

import re
import shlex
import shutil

import pytest
from harness import HAS_CMOCKA_2, LIBRARY, ROOT, run
from shipping import assert_recovered_with_dwarf_name, copy_source, files_in, flaky_setup, make, run_tool

INSTALLED = [
    "bin/repeat-inspect",
    "bin/repeat-run",
    "include/repeat.h",
    "lib/librepeat.so",
    "lib/pkgconfig/librepeat.pc",
    "share/bash-completion/completions/repeat-inspect",
    "share/bash-completion/completions/repeat-run",
    "share/man/man1/repeat-inspect.1",
    "share/man/man1/repeat-run.1",
    "share/man/man7/librepeat.7",
]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A tree built with another compiler, and with flags that leave marks and change how calls are bound."""
    tree = copy_source(tmp_path_factory.mktemp("install") / "source")
    make(
        tree,
        "CC=clang",
        "CFLAGS=-O0 -fno-plt -frecord-gcc-switches",
        "CPPFLAGS=-DMARK_OF_CPPFLAGS",
        "LDFLAGS=-Wl,-z,relro,-z,now,-rpath,/mark-of-ldflags",
    )
    return tree


def assert_works(library, launcher, folder):
    for framework in ("cmocka", "check"):
        program = flaky_setup(framework)
        assert run([program], cwd=folder).returncode != 0
        assert_recovered_with_dwarf_name(run([launcher, "--junit", "out.xml", program], cwd=folder))
        assert "reads" in (folder / "out.xml").read_text()
        if library is not None:
            assert_recovered_with_dwarf_name(run([program], cwd=folder, LD_PRELOAD=library))


@pytest.mark.parametrize("product", ["librepeat.so", "repeat-run", "repeat-inspect"])
def test_compiler_and_flags_are_honoured(source, product):
    path = source / "build" / product
    recorded = run_tool(["readelf", "-p", ".GCC.command.line", path]).stdout.splitlines()
    commands = [line for line in recorded if " -c " in line]
    assert commands
    assert all("clang" in line and "-O0" in line and "MARK_OF_CPPFLAGS" in line for line in commands)
    assert "/mark-of-ldflags" in run_tool(["readelf", "-d", path]).stdout


def test_staged_install_and_uninstall(source, tmp_path):
    stage = tmp_path / "stage"
    bystander = stage / "opt/tools/bin/other"
    make(source, "install", f"DESTDIR={stage}", "PREFIX=/opt/tools")
    assert files_in(stage) == [f"opt/tools/{name}" for name in INSTALLED]
    for name in INSTALLED:
        path = stage / "opt/tools" / name
        assert path.stat().st_mode & 0o777 == (0o755 if name.startswith("bin/") else 0o644)
        assert str(stage).encode() not in path.read_bytes()
    assert_works(stage / "opt/tools/lib/librepeat.so", stage / "opt/tools/bin/repeat-run", tmp_path)

    bystander.touch()
    make(source, "uninstall", f"DESTDIR={stage}", "PREFIX=/opt/tools")
    assert files_in(stage) == ["opt/tools/bin/other"]


def test_install_after_make_changes_nothing_in_the_tree(source, tmp_path):
    make(source)
    before = {path: path.stat().st_mtime_ns for path in source.rglob("*")}
    make(source, "install", f"PREFIX={tmp_path}")
    assert {path: path.stat().st_mtime_ns for path in source.rglob("*")} == before


def test_parts_find_each_other_in_unusual_folders(source, tmp_path):
    folders = [f"BINDIR={tmp_path}/tools/commands", f"LIBDIR={tmp_path}/a/b/preloads"]
    said = make(source, "install", f"PREFIX={tmp_path}", *folders).stdout
    assert f"LD_PRELOAD={tmp_path}/a/b/preloads/librepeat.so" in said
    assert_works(tmp_path / "a/b/preloads/librepeat.so", tmp_path / "tools/commands/repeat-run", tmp_path)


def test_prefix_with_a_space_and_its_pkg_config_file(source, tmp_path):
    prefix = tmp_path / "my tools"
    make(source, "install", f"PREFIX={prefix}")
    assert files_in(prefix) == INSTALLED
    assert_works(None, prefix / "bin/repeat-run", tmp_path)

    def ask(*question):
        return run_tool(["pkg-config", *question, "librepeat"], PKG_CONFIG_PATH=prefix / "lib/pkgconfig").stdout

    assert ask("--variable=preload").strip() == f"{prefix}/lib/librepeat.so"
    assert ask("--modversion").strip() == run([prefix / "bin/repeat-run", "--version"]).stdout.split()[-1]
    (tmp_path / "main.c").write_text("#include <repeat.h>\nint main(void) { return repeat_current_attempt(); }\n")
    flags = shlex.split(ask("--cflags", "--libs"))
    run_tool(["gcc", "-std=c89", "-Wall", "-Werror", "main.c", *flags, "-o", "main"], cwd=tmp_path)
    assert run([tmp_path / "main"]).returncode == 1


@pytest.mark.parametrize("target", ["install", "uninstall"])
@pytest.mark.parametrize("prefix", ["~/.local", "here"])
def test_relative_prefix_is_refused(source, target, prefix):
    result = make(source, target, f"PREFIX={prefix}", check=False)
    assert result.returncode != 0
    assert "must be absolute" in result.stderr
    assert not (source / prefix).exists()


def test_install_from_a_clone_outlives_the_clone(tmp_path):
    origin = copy_source(tmp_path / "origin")
    shutil.copy(ROOT / ".gitignore", origin)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "-m", "All"], ["clone", ".", "../clone"]):
        run_tool([*git, *step], cwd=origin, GIT_CONFIG_GLOBAL="/dev/null")
    make(tmp_path / "clone", "install", f"PREFIX={tmp_path}/private", "CFLAGS=-O0")
    assert run_tool(["git", "status", "--porcelain"], cwd=tmp_path / "clone").stdout == ""
    shutil.rmtree(tmp_path / "clone")
    shutil.rmtree(origin)
    assert_works(tmp_path / "private/lib/librepeat.so", tmp_path / "private/bin/repeat-run", tmp_path)


def defined_names(*nm_arguments):
    lines = run_tool(["nm", "--defined-only", "--extern-only", *nm_arguments]).stdout.splitlines()
    return {line.split()[2].split("@")[0] for line in lines if len(line.split()) == 3}


@pytest.mark.parametrize("build", ["usual", "other flags"])
def test_library_exports_only_its_hooks(source, build):
    exported = defined_names("--dynamic", LIBRARY if build == "usual" else source / "build/librepeat.so")
    sources = "".join(path.read_text() for path in (ROOT / "preload").rglob("*.[ch]"))
    assert exported == set(re.findall(r"^INTERPOSED [^(]*?(\w+)\(", sources, re.M))

    def system(name):
        return run_tool(["gcc", f"-print-file-name={name}"]).stdout.strip()

    hookable = defined_names(system("libcheck_pic.a"))
    hookable |= defined_names("--dynamic", *map(system, ["libcmocka.so", "libcunit.so", "libglib-2.0.so", "libc.so.6"]))
    hookable |= {"cm_print_error", "_run_test", "_run_tests", "_run_group_tests"} if HAS_CMOCKA_2 else {"cmocka_print_error"}
    # doctor calls this.
    assert exported - hookable <= {"librepeat_run_trial"}


def test_library_brings_no_other_library_into_a_process():
    needed = re.findall(r"NEEDED.*\[(.*)\]", run_tool(["readelf", "-d", LIBRARY]).stdout)
    assert [name for name in needed if not name.startswith("ld-")] == ["libc.so.6"]
