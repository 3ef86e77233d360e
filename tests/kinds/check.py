from harness import CHECK, compile_c

from kinds import Kind

CHECK_SUPPORT = [flag for flag in CHECK if not flag.startswith("-lcheck")]


def shared_check():
    flags = ["-shared", "-Wl,-soname,libcheck.so.0,--whole-archive", "-lcheck_pic", "-Wl,--no-whole-archive"]
    return compile_c([], [*flags, *CHECK_SUPPORT], name="libcheck.so.0")


class Check(Kind):
    framework = "check"
    names = ("check", "check-nofork", "check-shared", "check-shared-nofork")
    driver = "with_check.c"
    has_cases = True
    can_skip = False

    @property
    def forks(self):
        return "nofork" not in self.name

    @property
    def variables(self):
        return {} if self.forks else {"CK_FORK": "no"}

    @property
    def flags(self):
        if "shared" not in self.name:
            return CHECK
        library = shared_check()
        return [library, f"-Wl,-rpath,{library.parent}", *CHECK_SUPPORT]
