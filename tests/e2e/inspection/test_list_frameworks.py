"""repeat-inspect list and doctor on GLib, CUnit, Unity and GoogleTest."""

import json

import pytest
from harness import INSPECT, UNITY, compile_c, link_flags, run
from test_doctor import doctor
from test_list import count_real_ids, listed, marked

WITH_UNITY = [f"-I{UNITY}/src", UNITY / "src/unity.c"]
FIXTURE = UNITY / "extras/fixture/src"
PROGRAMS = {
    "glib": ("glib_forms.c", link_flags("glib-2.0"), "GLib"),
    "cunit": ("cunit_forms.c", link_flags("cunit"), "CUnit"),
    "unity": ("unity_forms.c", WITH_UNITY, "Unity"),
    "unity_fixture": ("unity_fixture_forms.c", [*WITH_UNITY, f"-I{FIXTURE}", FIXTURE / "unity_fixture.c"], "Unity"),
    "gtest": ("gtest_forms.cpp", link_flags("gtest_main"), "GoogleTest"),
}
BUILDS = [
    *[(name, *how) for name in PROGRAMS if name != "gtest" for how in [("gcc", "-O0"), ("gcc", "-O2"), ("clang", "-O2")]],
    ("gtest", "g++", "-O0"),
]


def build(name, compiler=None, level="-O0"):
    source, flags, _ = PROGRAMS[name]
    return compile_c([f"listing/{source}"], [level, *flags], compiler=compiler or ("g++" if name == "gtest" else "gcc"))


@pytest.mark.parametrize("name, compiler, level", BUILDS)
def test_each_form_is_listed_once_with_its_place(name, compiler, level):
    assert listed(build(name, compiler, level)) == marked(PROGRAMS[name][0])


@pytest.mark.parametrize(
    "name, function, label", [("glib", "with_box", "forms/box"), ("cunit", "added", "by a call")]
)
def test_the_registered_name_is_shown_too(name, function, label):
    tests = json.loads(run([INSPECT, "list", "--json", build(name)]).stdout)["tests"]
    assert {test["framework"] for test in tests} == {name}
    assert [test["label"] for test in tests if test["name"] == function] == [label]
    assert label in run([INSPECT, "list", build(name)]).stdout


@pytest.mark.parametrize("name, compiler, level", BUILDS)
def test_each_whole_id_is_one_that_runs(name, compiler, level, tmp_path):
    """An optimiser may load the name of Unity's file too early to be followed."""
    assert count_real_ids(build(name, compiler, level), tmp_path) >= (0 if (name, level) == ("unity", "-O2") else 2)


@pytest.mark.parametrize("name", PROGRAMS)
def test_doctor_and_the_library_agree(name):
    framework = PROGRAMS[name][2]
    report = doctor(build(name))
    assert report["framework"].startswith(framework) and report["hookable"].startswith("yes")
    assert "_ZN" not in report["hookable"]
    result = run([build(name)], preload=True, REPEAT_VERBOSE=1)
    assert result.returncode == 0 and f"hooked {framework}" in result.stderr


@pytest.mark.parametrize("name", ["unity", "gtest"])
def test_both_refuse_a_stripped_built_in_copy(name, tmp_path):
    assert run(["strip", "-o", tmp_path / "tests", build(name)]).returncode == 0
    assert doctor(tmp_path / "tests")["hookable"].endswith("which is stripped")
    assert "cannot hook" in run([tmp_path / "tests"], preload=True).stderr


def test_a_program_that_only_links_glib_is_no_test_program():
    program = compile_c(["launcher/plain.c"], ["-Wl,--no-as-needed", *link_flags("glib-2.0")])
    assert doctor(program)["framework"] == "none found"
    assert listed(program, warning="uses no test framework") == {"tests": [], "fixtures": []}
