import pytest
from harness import UNITY

from kinds import Kind

FOLDERS = [UNITY / "src", UNITY / "extras/fixture/src"]


class Unity(Kind):
    framework = "unity"
    names = ("unity", "unity-macro", "unity-function", "unity-fixture")
    driver = "with_unity.c"
    has_suite_fixtures = False
    repeats_suites = False

    @property
    def variables(self):
        return {"STYLE": self.name.partition("-")[2] or "plain"}

    @property
    def flags(self):
        if not UNITY.exists():
            pytest.skip("needs Unity, which scripts/packages.bash fetches")
        return ["-pthread", *(f"-I{folder}" for folder in FOLDERS), FOLDERS[0] / "unity.c", FOLDERS[1] / "unity_fixture.c"]
