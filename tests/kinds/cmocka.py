from harness import CMOCKA, HAS_CMOCKA_2, skip_without_legacy_runners

from kinds import Kind


class CMocka(Kind):
    framework = "cmocka"
    names = ("cmocka",)
    driver = "with_cmocka.c"
    flags = ["-pthread", *CMOCKA]


class Legacy(Kind):
    """The runners that CMocka 1.x keeps from Cmockery. The program has tests a and b only."""

    framework = "cmocka"
    names = ("legacy",)
    driver = "with_legacy.c"
    is_installed = not HAS_CMOCKA_2
    can_skip = False

    @property
    def flags(self):
        skip_without_legacy_runners()
        return CMocka.flags
