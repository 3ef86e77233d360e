"""repeat-inspect doctor: each verdict, its fix, and that the library does as doctor says."""

import os
import re
import shutil

import pytest
from harness import BUILD, CHECK, CMOCKA, INSPECT, SUITES, compile_c, needs, run
from test_list import build, library_and_user
from test_locate import AARCH64, split_off_debug_file, tool
from test_unreadable_programs import MACHINE, patched, sections

FLAKY_CHECK = "../../docs/examples/quickstart_check.c"
FLAKY_CMOCKA = "../../docs/examples/quickstart_cmocka.c"
CHECK_NEEDS = [flag for flag in CHECK if not flag.startswith("-lcheck")]
PROCESS_SCOPE = "repeat the whole program (REPEAT_SCOPE=process): repeat-run --scope process "
WITHOUT_LTO = "compile {} on its own, without -flto"
KEEP_SYMBOLS = "compile {} without -flto, and keep all symbols when linking"


def doctor(program, cwd=None, **variables):
    """Each label's text; the texts of a repeated label are joined by newlines."""
    result = run([INSPECT, "doctor", program], cwd=cwd, **variables)
    assert result.stderr == ""
    report = {}
    for line in result.stdout.splitlines():
        label, text = line.split(":", 1)
        report[label] = f"{report.get(label, '')}\n{text.strip()}".strip()
    assert result.returncode == int(report["hookable"].startswith("no: ")) == int("fix" in report)
    return report


def shared_check(name="libcheck.so.0"):
    archive = tool("gcc", "-print-file-name=libcheck_pic.a").strip()
    whole = ["-Wl,--whole-archive", archive, "-Wl,--no-whole-archive"]
    return compile_c([], ["-shared", f"-Wl,-soname,{name}", *whole, *CHECK_NEEDS], name=name)


def with_shared_check():
    library = shared_check()
    return compile_c([FLAKY_CHECK], [library, f"-Wl,-rpath,{library.parent}"])


def with_suite_in_shared_object():
    library = compile_c([FLAKY_CHECK], ["-shared", "-fPIC", *CHECK, "-Wl,--exclude-libs,ALL"], name="libsuite.so")
    return compile_c([], [f"-L{library.parent}", "-lsuite", f"-Wl,-rpath,{library.parent}"])


def static_check(*flags, compiler="gcc"):
    return compile_c([FLAKY_CHECK], [*flags, *CHECK], compiler=compiler)


def edited(folder, *options):
    tool("objcopy", *options, static_check(), folder / "tests")
    return folder / "tests"


def with_check_version(folder, minor):
    program = static_check()
    address = int(re.search(r"(\w+) D check_minor_version", tool("nm", program))[1], 16)
    start = int(re.search(r" \.data +\w+ +(\w+)", tool("readelf", "-SW", program))[1], 16)
    result = patched(folder, program, sections(program)[".data"][0] + address - start, "<i", minor)
    result.chmod(0o755)
    return result


def run_flaky(command, folder, **variables):
    """The suite passes at the second call."""
    return run([compile_c(["../../docs/examples/quickstart_server.c"], name="server"), *command], cwd=folder, **variables)


def assert_advice_works(advice, folder):
    command = advice[advice.index("repeat-run") :]
    assert run_flaky(["sh", "-c", command], folder, PATH=f"{BUILD}:{os.environ['PATH']}").returncode == 0


CMOCKA_INTERPOSED = "yes, by interposing _cmocka_run_group_tests"
CHECK_PATCHED = "yes, by patching srunner_run_tagged"
HOOKABLE = {
    "shared CMocka": (lambda: compile_c([FLAKY_CMOCKA], CMOCKA), CMOCKA_INTERPOSED),
    "shared CMocka, stripped": (lambda: compile_c([FLAKY_CMOCKA], ["-s", *CMOCKA]), CMOCKA_INTERPOSED),
    "shared Check": (with_shared_check, "yes, by interposing srunner_run_tagged"),
    "static Check": (static_check, CHECK_PATCHED),
    "static Check, gcc LTO": (lambda: static_check("-O2", "-flto"), CHECK_PATCHED),
    "static Check, clang LTO": (lambda: static_check("-O2", "-flto", "-fuse-ld=lld", compiler="clang"), CHECK_PATCHED),
    "static Check, unused parts dropped": (lambda: static_check("-Wl,--gc-sections"), CHECK_PATCHED),
    "static Check, stripped but exported": (lambda: static_check("-s", "-rdynamic"), CHECK_PATCHED),
    "static Check, hidden in a shared object": (with_suite_in_shared_object, CHECK_PATCHED),
}


@pytest.mark.parametrize("variant", HOOKABLE)
def test_what_doctor_accepts_is_retried(variant, tmp_path):
    make, verdict = HOOKABLE[variant]
    assert doctor(make())["hookable"] == verdict
    assert run_flaky([make()], tmp_path).returncode == 1
    assert run_flaky([make()], tmp_path, preload=True).returncode == 0


def with_two_copies(_):
    library = shared_check()
    # A program exports what its libraries define too, unless it is told not to.
    return static_check(*CHECK, "-Wl,--exclude-libs,ALL,--no-as-needed", library, f"-Wl,-rpath,{library.parent}")


STRIPPED = ("which is stripped", "do not strip it: drop -s from its link command, or test before the strip step")
UNKNOWN = ("this release of Check is not one that librepeat knows", "link with Check 0.10 to 0.15")
REFUSED = {
    "stripped": (lambda _: static_check("-s"), *STRIPPED),
    "symbols in a debug file": (lambda folder: split_off_debug_file(static_check(), folder, "tests.debug"), *STRIPPED),
    "too old": (lambda folder: with_check_version(folder, 9), *UNKNOWN),
    "too new": (lambda folder: with_check_version(folder, 16), *UNKNOWN),
    "no runner": (
        lambda folder: edited(folder, "--strip-symbol=srunner_run_tagged"),
        "whose symbol table lacks srunner_run_tagged",
        KEEP_SYMBOLS.format("Check"),
    ),
    **{
        f"runner.{suffix}": (
            lambda folder, suffix=suffix: edited(
                folder, f"--redefine-sym=srunner_run_tagged=srunner_run_tagged.{suffix}.0"
            ),
            "where the compiler has rewritten srunner_run_tagged",
            WITHOUT_LTO.format("Check"),
        )
        for suffix in ["constprop", "isra", "part"]
    },
    "two copies": (with_two_copies, "libcheck.so.0 each hold a copy of Check", "link Check only once"),
}


@pytest.mark.parametrize("variant", REFUSED)
def test_what_doctor_refuses_runs_unchanged_and_the_advice_works(variant, tmp_path):
    make, reason, fix = REFUSED[variant]
    program = make(tmp_path)
    report = doctor(program)
    assert report["hookable"].endswith(reason)
    assert (report["fix"], report["or"]) == (fix, f"{PROCESS_SCOPE}{program}")
    result = run_flaky([program], tmp_path, preload=True)
    assert result.returncode == 1 and "cannot hook" in result.stderr
    assert_advice_works(report["or"], tmp_path)


@pytest.mark.parametrize(
    "compiler, flags, verdict, fix",
    [
        ("gcc", "-O2", "yes, by patching _cmocka_run_group_tests", None),
        ("gcc", "-O2 -DPRINTER=cmocka_print_error -fvisibility=hidden", "yes, by patching", None),
        ("clang", "-O2 -fvisibility=hidden -fuse-ld=lld", "yes, by patching", None),
        ("gcc", "-O2 -flto -fno-ipa-sra -fno-ipa-cp", "yes, by patching", None),
        ("gcc", "-O2 -s", "which is stripped", STRIPPED[1]),
        ("gcc", "-O2 -DPRINTER=other", "lacks cm_print_error or cmocka_print_error", KEEP_SYMBOLS),
        ("gcc", "-O2 -flto -DRUNNER=other", "lacks _cmocka_run_group_tests", KEEP_SYMBOLS),
        ("gcc", "-O2 -flto -DCONSTANT_ARGUMENT", "has rewritten _cmocka_run_group_tests", WITHOUT_LTO),
        ("clang", "-O2 -flto -fuse-ld=lld", "has rewritten _cmocka_run_group_tests", WITHOUT_LTO),
    ],
)
def test_built_in_cmocka(compiler, flags, verdict, fix):
    program = compile_c(["listing/lookalike.c"], flags.split(), compiler=compiler)
    report = doctor(program)
    assert report["linked"] == "statically, into the program"
    assert verdict in report["hookable"]
    assert report.get("fix") == (fix and fix.format("CMocka"))
    assert ("cannot hook" in run([program], preload=True).stderr) == (fix is not None)


def test_fully_static_program(tmp_path):
    shutil.copy(static_check("-static"), tmp_path / "my tests")
    report = doctor("my tests", cwd=tmp_path)
    assert report["program"] == "my tests (x86-64, fully static)"
    assert report["hookable"] == "no: a fully static program loads no library"
    assert (report["fix"], report["or"]) == (f"{PROCESS_SCOPE}--rollback memory ./'my tests'", "link it without -static")
    assert run_flaky(["./my tests"], tmp_path, preload=True).returncode == 1
    assert_advice_works(report["fix"], tmp_path)


def test_repeat_inspect_is_not_taken_for_a_test_program():
    report = doctor(INSPECT)
    assert (report["framework"], report["hookable"]) == ("none found", "no: it uses no test framework that librepeat knows")
    assert report["fix"] == f"{PROCESS_SCOPE}{INSPECT}"
    assert not re.search(rb"(CK_DEFAULT_TIMEOUT|CMOCKA_MESSAGE_OUTPUT)\0", INSPECT.read_bytes())


def test_machines(tmp_path):
    arm = doctor(compile_c(["listing/lookalike.c"], compiler=needs(AARCH64)))
    assert arm["program"].endswith("(AArch64, dynamically linked)") and "patching" in arm["hookable"]
    risc_v = doctor(patched(tmp_path, static_check(), MACHINE, "<H", 243))
    assert risc_v["hookable"].endswith("only x86-64 and AArch64 code can be patched")
    assert risc_v["fix"] == "link Check as a shared library"
    assert doctor(patched(tmp_path, build("macros", "-O0"), MACHINE, "<H", 243))["hookable"].startswith("yes")


@pytest.mark.parametrize("mode, word", [(0o4700, "set-uid"), (0o2710, "set-gid")])
def test_program_that_changes_its_identity(mode, word, tmp_path):
    program = shutil.copy(build("macros", "-O0"), tmp_path / "tests")
    os.chown(program, os.getuid(), os.getgid())
    program.chmod(mode)
    assert doctor(program)["hookable"] == CMOCKA_INTERPOSED
    if os.getuid() != 0:
        pytest.skip("only root can give a file away")
    os.chown(program, 65534, 65534)
    program.chmod(mode)
    report = doctor(program)
    assert report["hookable"] == f"no: it is {word}, so the loader ignores LD_PRELOAD"
    assert report["fix"] == f"chmod ug-s {program}"


def test_frameworks_and_how_they_are_linked():
    version = tool("pkg-config", "--modversion", "check").strip()
    static = doctor(static_check())
    assert (static["framework"], static["linked"]) == (f"Check {version}", "statically, into the program")
    assert doctor(with_shared_check())["linked"] == f"as a shared library, {shared_check()}"
    assert re.fullmatch(r"statically, into \S+/libsuite.so", doctor(with_suite_in_shared_object())["linked"])
    assert tool("pkg-config", "--modversion", "cmocka").strip() in doctor(build("macros", "-O0"))["framework"]
    both = doctor(static_check("-Wl,--no-as-needed", *CMOCKA))
    assert both["hookable"].splitlines() == [CHECK_PATCHED, CMOCKA_INTERPOSED]


def test_the_version_of_a_copy_that_lacks_a_symbol(tmp_path):
    archive = tool("gcc", "-print-file-name=libcunit.a").strip()
    program = compile_c(["bench/trivial_cunit.c"], [archive])
    tool("objcopy", "--strip-symbol=CU_get_run_summary", program, tmp_path / "tests")
    report = doctor(tmp_path / "tests")
    assert report["framework"] == "CUnit 2.1-3" and "lacks CU_get_run_summary" in report["hookable"]


def test_gstreamers_copy_of_check():
    gstreamer = doctor(build("gstcheck", "-O0"))
    assert gstreamer["framework"] == "Check (GStreamer's copy)" and gstreamer["hookable"] == CHECK_PATCHED


def test_framework_behind_another_library():
    library, program = library_and_user("-DONLY_MAIN")
    assert doctor(program, LD_LIBRARY_PATH=library.parent)["linked"].endswith(", through libsuite.so")
    assert doctor(program)["warning"].startswith("libsuite.so was not found, so it was not examined")


@pytest.mark.parametrize(
    "flags, description",
    [
        ("-gdwarf-4", "DWARF 4"),
        ("-gdwarf-5 -gz", "DWARF 5, compressed"),
        ("-gdwarf-5 -gsplit-dwarf", "DWARF 5, split into .dwo files"),
        ("-g0", "none, so fixtures are reported by name only; build with -g for files and lines"),
        ("-s", "none, so fixtures are reported by offset; build with -g for files and lines"),
    ],
)
def test_debug_info(flags, description):
    report = doctor(compile_c([FLAKY_CMOCKA], [*flags.split(), *CMOCKA]))
    assert report["debug info"] == description and "warning" not in report


def test_separate_debug_file(tmp_path):
    program = split_off_debug_file(build("macros", "-O0"), tmp_path, "tests.debug")
    assert doctor(program)["debug info"].endswith(f"in the separate file {tmp_path}/tests.debug")
    (tmp_path / "tests.debug").unlink()
    assert doctor(program)["warning"] == f"{program}: its debug file tests.debug was not found"


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize(
    "sanitizers, names",
    [("address", "ASan"), ("thread", "TSan"), ("undefined", "UBSan"), ("address,undefined", "ASan UBSan")],
)
def test_sanitizers(compiler, sanitizers, names):
    report = doctor(build("macros", "-O0", f"-fsanitize={sanitizers}", compiler=compiler))
    assert re.findall(r"\((\w+)\)", report["sanitizers"]) == names.split()
    assert doctor(build("macros", "-O0", compiler=compiler))["sanitizers"] == "none"


def test_libtool_wrapper(tmp_path):
    compile_library = ["libtool", "--tag=CC", "--mode=compile", "gcc", "-g", "-c"]
    link = ["libtool", "--tag=CC", "--mode=link", "gcc", "-g"]
    tool(*compile_library, SUITES / "listing/cmocka_library.c", "-o", "suite.lo", cwd=tmp_path)
    tool(*link, "suite.lo", *CMOCKA, "-rpath", "/nonexistent", "-o", "libsuite.la", cwd=tmp_path)
    tool(*link, "-DONLY_MAIN", SUITES / "listing/cmocka_library_user.c", "libsuite.la", "-o", "tests", cwd=tmp_path)
    report = doctor(tmp_path / "tests")
    assert "is a libtool script" in report["wrapper"] and f"{tmp_path}/.libs/" in report["program"]
    assert report["hookable"] == CMOCKA_INTERPOSED and "warning" not in report
    assert "run_by_library" in run([INSPECT, "list", tmp_path / "tests"]).stdout
