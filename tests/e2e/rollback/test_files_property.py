"""Random changes to a random tree: every attempt must find the same tree, and the last one's changes must stay."""

import os
import re

from workshop import BOTH_USERS, built, shop  # noqa: F401

ATTEMPTS = 8
# A longer search: FILES_SEEDS=1-2000
FIRST, LAST = map(int, os.environ.get("FILES_SEEDS", "1-15").split("-"))


def trees_seen(shop, seed, name, **settings):
    seen = shop.root / f"seen-{name}-{seed}"
    folder = shop.folder(f"{name}-{seed}")
    run = shop.run(built("random_changes"), cwd=folder, SEED=seed, LAST=ATTEMPTS, SEEN=seen, **settings)
    assert run.status == 0 and "warning" not in run.said, f"seed {seed}: {run.said}"
    return [tree.splitlines() for tree in seen.read_text(errors="replace").split("\n\n")[:-1]]


def without_times(tree):
    return [re.sub(r" time \S+$", "", line) for line in tree[1:]]


@BOTH_USERS
def test_every_attempt_finds_the_same_tree(shop):
    for seed in range(FIRST, LAST + 1):
        isolation = ["fork", "none", "fork", "exec", "fork"][seed % 5]
        holds = {"HOLDS": 1} if seed % 2 == 0 else {}
        settings = {"rollback": "files", "scope": "test", "attempts": ATTEMPTS, "isolation": isolation}
        *found, left = trees_seen(shop, seed, "rolled", **settings, **holds)
        assert len(found) == ATTEMPTS
        for number, tree in enumerate(found, 1):
            # A new start of the program makes the tree anew, at another time; the first line tells.
            is_anew = tree[0] != found[0][0]
            assert not is_anew or isolation == "exec" or holds, f"seed {seed}, attempt {number}"
            view = without_times if is_anew else list
            assert view(tree) == view(found[0]), f"seed {seed}, attempt {number}"
        *_, left_bare = trees_seen(shop, seed, "bare", preload=False, **holds)
        assert without_times(left) == without_times(left_bare), f"seed {seed}"
