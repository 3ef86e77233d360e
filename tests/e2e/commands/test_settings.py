"""Settings from the environment, on real programs."""

import os
import re

import pytest
from harness import BUILD, ROOT, RUN, run
from launcher_suites import calls, each_framework, fails
from scripted import CMOCKA_KIND


@each_framework
@pytest.mark.parametrize(
    "variables, accepted",
    [
        ({"REPEAT_ATTEMPTS": "many"}, "1 to 1000000000"),
        ({"REPEAT_SCOPE": "file"}, "process, suite, case or test"),
        ({"REPEAT_CRITERIA": "EVERY", "REPEAT_UNTIL": "pass"}, "contradicts"),
        ({"REPEAT_ISOLATION": "none", "REPEAT_SCOPE": "process"}, "contradicts"),
    ],
)
def test_a_bad_setting_stops_the_program_before_any_test(play, kind, variables, accepted):
    result = play(kind, **variables)
    assert (result.status, result.stdout, calls(result)) == (2, "", (0, 0))
    [line] = result.stderr.splitlines()
    assert line.startswith("repeat: ") and accepted in line
    assert all(f"{name}={value}" in line for name, value in variables.items())


@pytest.mark.parametrize("scope", ["suite", "process"])
@pytest.mark.parametrize("variable", ["REPEAT_ATTEMPTS", "REPEAT_ATEMPTS", "REPEAT_CONFIG"])
def test_other_processes_say_nothing(variable, scope, tmp_path):
    result = run(["sh", "-c", "/bin/echo fine"], tmp_path, preload=True, REPEAT_SCOPE=scope, **{variable: "bad"})
    assert (result.returncode, result.stdout, result.stderr) == (0, "fine\n", "")


@each_framework
def test_an_unknown_name_gets_one_warning(play, kind):
    result = play(kind, "b=fail", atempts=1)
    assert (result.status, calls(result)) == (0, (2, 2))
    assert result.stderr.count("did you mean REPEAT_ATTEMPTS?") == 1


@each_framework
@pytest.mark.parametrize(
    "variables, status, expected",
    [
        ({"REPEAT_ATTEMPTS": " 2 ", "REPEAT_SCOPE": ""}, 1, (2, 2)),
        ({"REPEAT_SCOPE": " Test "}, 0, (1, 3)),
        ({"REPEAT_EXCLUDE": "other , [b-d]*"}, 1, (1, 1)),
        ({"REPEAT_MATCH": "bin:test?"}, 0, (3, 3)),
        ({"REPEAT_ONLY": "suite/*a"}, 0, (1, 0)),
    ],
)
def test_settings_steer_the_run(play, kind, variables, status, expected):
    result = play(kind, fails(2), **variables)
    assert (result.status, calls(result)) == (status, expected)


@pytest.mark.parametrize(
    "name, largest, too_large, limit",
    [
        ("attempts", 10**9, 10**9 + 1, "1000000000"),
        ("max_retries", 10**9, 10**9 + 1, "1000000000"),
        ("seed", 2**64 - 1, 2**64, str(2**64 - 1)),
        ("timeout", "8760h", "8761h", "8760"),
        ("match", "*" + "a" * 4095, "*" + "a" * 4096, "4096"),
        ("retry_message", "a" * 1024, "a" * 1025, "1024"),
        ("retry_message", "(" * 16 + "a" + ")" * 16, "(" * 17 + "a" + ")" * 17, "16"),
        ("config", "/" * 4087 + "dev/null", "/" * 4088 + "dev/null", "4095"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_limit_is_where_the_manual_puts_it(play, name, largest, too_large, limit):
    assert play(CMOCKA_KIND, **{name: largest}).status == 0
    refused = play(CMOCKA_KIND, **{name: too_large})
    assert (refused.status, refused.names) == (2, "")
    assert name.upper() in refused.said and limit in refused.said and len(refused.said) < 400


def test_the_manual_lists_each_setting_with_its_default():
    in_help = re.findall(r"^  (?:-j, )?--([a-z-]+).*\s+\(default: (.*)\)$", run([RUN, "--help=all"]).stdout, re.MULTILINE)
    manual = (ROOT / "docs" / "reference.md").read_text()
    in_manual = re.findall(r"^\| `REPEAT_([A-Z_]+)` \| `?(.*?)`? \|", manual, re.MULTILINE)
    assert len(in_help) >= 28
    assert sorted(in_manual) == sorted((flag.upper().replace("-", "_"), default) for flag, default in in_help)


def test_the_manuals_worked_examples(tmp_path):
    for folder in ("docs", "preload"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    examples = re.findall(r"^\$ (.*)\n((?:[^$`].*\n)*)", (ROOT / "docs" / "concepts.md").read_text(), re.MULTILINE)
    assert len(examples) == 6
    for command, output in examples:
        assert run(["sh", "-c", command], tmp_path, PATH=f"{BUILD}:{os.environ['PATH']}").stdout == output
