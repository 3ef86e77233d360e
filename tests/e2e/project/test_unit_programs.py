"""Runs the C unit tests, so that one command reports on everything."""

import pytest
from harness import BUILD, ROOT, run


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "tests" / "unit").glob("test_*.c")))
def test_unit_program(name, tmp_path):
    result = run([BUILD / "unit" / name], cwd=tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "[       OK ]" in result.stdout
