from harness import link_flags

from kinds import Kind


class GLib(Kind):
    """Its assertions abort. In glib-nonfatal they do not, and the run goes on after a failed test."""

    framework = "glib"
    names = ("glib", "glib-nonfatal")
    driver = "with_glib.c"
    flags = ["-pthread", *link_flags("glib-2.0")]
    has_suite_fixtures = False

    @property
    def variables(self):
        return {} if self.stops_at_first_failure else {"NONFATAL": "1"}

    @property
    def stops_at_first_failure(self):
        return self.name == "glib"

    def id(self, test, suite="suite", case="core"):
        return f"{suite}/{test}" if case == "core" else f"{suite}/{case}/{test}"
