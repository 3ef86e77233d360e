"""The check of includes, and the plugins that choose and judge tests."""

import re
import shutil
import sys

import pytest
from harness import ROOT, run


def check_includes(folder, includes):
    """`includes` has words such as a.c>b.h, with paths from the top."""
    (folder / "scripts").mkdir()
    shutil.copy(ROOT / "scripts/check-layers", folder / "scripts")
    for source, target in (word.split(">") for word in includes.split()):
        for path in (folder / source, folder / target):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
        with open(folder / source, "a") as file:
            file.write(f'#include <stdio.h>\n#include "{target}"\n')
    return run([folder / "scripts/check-layers"])


@pytest.mark.parametrize(
    "includes, fault",
    [
        ("preload/load.c>preload/ipc/a.h preload/ipc/a.c>preload/ipc/a.h inspect/a/a.c>preload/contract/a.h", None),
        ("preload/ipc/a.c>preload/ipc/b/b.h preload/ipc/b/b.c>preload/ipc/c.h", None),
        ("preload/ipc/a.c>preload/runner/a.h", "preload/ipc/a.c:2: includes preload/runner/a.h, but ipc may use only"),
        ("preload/runner/a.c>preload/supervisor/a.h", "but runner may use only"),
        ("inspect/a/a.c>preload/events/a.h", "but inspect/ may use only"),
        ("preload/base/a.c>inspect/a/a.h", "preload/ may not use inspect/"),
        ("preload/adapters/a/a.c>preload/runner/adapter.h preload/adapters/a/a.c>preload/hooking/a.h", None),
        ("preload/adapters/a/a.c>preload/runner/step.h", "but adapters use the engine only through"),
        ("preload/new/a.c>preload/base/a.h", "preload/new has no place"),
        ("inspect/a/a.c>inspect/b/a.h inspect/b/b.c>inspect/a/b.h", "form a circle"),
        ("inspect/a/a.c>inspect/a/b.h inspect/a/b.c>inspect/a/c.h inspect/a/c.c>inspect/a/a.h", "form a circle"),
    ],
)
def test_includes_point_one_way(tmp_path, includes, fault):
    result = check_includes(tmp_path, includes)
    assert (result.returncode, result.stdout.count(fault or "\n")) == ((1, 1) if fault else (0, 0)), result


@pytest.mark.parametrize(
    "user, owner, fault",
    [
        ("runner/a", "ipc/b", None),
        ("ipc/a", "start", "preload/ipc/a.c: uses shared of preload/start.c, but ipc may use only"),
        ("adapters/a", "ipc/b", "but adapters use the engine only through"),
    ],
)
def test_objects_use_each_other_one_way(tmp_path, user, owner, fault):
    for name, text in [(user, "void shared(void); void use(void) { shared(); }"), (owner, "void shared(void) {}")]:
        source, made = tmp_path / f"preload/{name}.c", tmp_path / f"obj/preload/{name}.o"
        for path in (source, made):
            path.parent.mkdir(parents=True, exist_ok=True)
        source.write_text(text)
        assert run(["cc", "-c", source, "-o", made]).returncode == 0
    assert check_includes(tmp_path, "").returncode == 0
    result = run([tmp_path / "scripts/check-layers", tmp_path / "obj"])
    assert (result.returncode, result.stdout.count(fault or "\n")) == ((1, 1) if fault else (0, 0)), result


def test_the_private_variables_are_in_one_list():
    sources = [path for top in ("preload", "inspect") for path in (ROOT / top).rglob("*.[ch]")]
    naming = {path.name for path in sources if re.search(r'"LIBREPEAT_(?!DEBUG_PATH)[A-Z]', path.read_text())}
    assert naming == {"variables.h"}


def run_tests(folder, text, *options, **variables):
    (folder / "conftest.py").write_text('pytest_plugins = ["plugins.selection", "plugins.skips"]\n')
    (folder / "test_sample.py").write_text(f"import pytest\n{text}\n")
    command = [sys.executable, "-B", "-m", "pytest", "-v", *options]
    return run(command, cwd=folder, PYTHONPATH=ROOT / "tests", PYTEST_DISABLE_PLUGIN_AUTOLOAD=1, **variables)


@pytest.mark.parametrize(
    "text, in_ci, passes",
    [
        ("def test_it(): pytest.skip('needs gdb')", "", True),
        ("def test_it(): pytest.skip('needs gdb')", "true", False),
        ("@pytest.mark.skipif(True, reason='needs gdb')\ndef test_it(): pass", "true", False),
        ("pytest.skip('needs gdb', allow_module_level=True)", "true", False),
        ("def test_it(): pytest.skip('only root can do this')", "true", True),
    ],
)
def test_in_ci_a_missing_package_is_a_failure(tmp_path, text, in_ci, passes):
    result = run_tests(tmp_path, text, CI=in_ci)
    assert (result.returncode == 0, "add it to scripts/packages.bash" in result.stdout) == (passes, not passes), result


def test_a_sample_has_every_value_and_a_quick_run_every_test(tmp_path):
    text = """
@pytest.mark.parametrize("letter", "abc")
@pytest.mark.parametrize("digit", "1234")
def test_many(letter, digit): pass
def test_one(): pass
"""
    outputs = (run_tests(tmp_path, text, way).stdout for way in ("--sample", "--quick"))
    sample, quick = (re.findall(r"::(\S+) PASSED", output) for output in outputs)
    assert len(sample) == 5 and set("abc1234") <= set("".join(name.partition("[")[2] for name in sample))
    assert [name.partition("[")[0] for name in quick] == ["test_many", "test_one"]
