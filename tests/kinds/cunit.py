from kinds import Kind


class CUnit(Kind):
    framework = "cunit"
    names = ("cunit", "cunit-static", "cunit-automated")
    driver = "with_cunit.c"
    can_skip = False

    @property
    def flags(self):
        return ["-pthread", "-l:libcunit.a" if self.name == "cunit-static" else "-lcunit"]

    @property
    def variables(self):
        return {"RUNNER": "automated"} if self.name == "cunit-automated" else {}
