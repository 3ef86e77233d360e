"""Unity 2.4."""

from frameworks.plain import PlainFramework


class Unity(PlainFramework):
    """It has no machine format."""

    driver = "with_unity.c"
    most_outer_pairs = 0
    knows_fixtures = False
    prints_skip_at_once = True
    skip_mutes_assertions = True
