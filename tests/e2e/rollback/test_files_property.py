"""Random changes to a random tree: every attempt must find the same tree, and the last one's changes must stay."""

import os
import re
import shutil
import subprocess
from collections import Counter

from harness import PATIENCE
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
    # With seed 96, a mapped file can be made again under the inode number that another has had.
    for seed in sorted({*range(FIRST, LAST + 1), 96}):
        isolation = ["fork", "none", "fork", "exec", "fork"][seed % 5]
        holds = {"HOLDS": 1} if seed % 2 == 0 else {}
        settings = {"scope": "test", "attempts": ATTEMPTS, "isolation": isolation}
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


def texts_under(folder):
    """The neighbour's, by whether they are under a name of their own, or in a copy that a warning names."""
    found = {}
    for parent, _, names in os.walk(folder):
        for path in (os.path.join(parent, name) for name in names):
            if os.path.isfile(path) and not os.path.islink(path):
                with open(path, "rb") as file:
                    for text in re.findall(rb"<neighbour \d+>", file.read()):
                        found[text] = found.get(text, True) and "librepeat-" in path.removeprefix(str(folder))
    return found


def run_beside_neighbour(shop, seed):
    place = shop.folder("place")
    tree, temporary = shop.folder("place/tree"), shop.folder("place/tmp")
    for name in "ef":
        (tree / name).write_text("." * 200)
        shop.give(tree / name)
    os.mkfifo(shop.root / "go")
    shop.give(shop.root / "go")
    command = [shop.reachable(built("neighbour")), str(seed), tree, shop.root / "go"]
    neighbour = subprocess.Popen(command, cwd="/", stdin=subprocess.PIPE, stdout=subprocess.PIPE, user=shop.user, group=shop.user)
    holds = {"HOLDS": seed % 3} if seed % 3 else {}
    settings = {"scope": "test"}
    run = shop.run(built("random_changes"), cwd=tree, SEED=seed, LAST=3, GO=shop.root / "go", TMPDIR=temporary, **holds, **settings)
    written = neighbour.communicate(timeout=PATIENCE)[0].splitlines()
    found = texts_under(place)
    aside = [name for _, folders, names in os.walk(place) for name in folders + names if name.startswith(".librepeat-")]
    assert run.status in (0, 1) and set(written) <= set(found), f"seed {seed}: {written} {found}\n{run.said}"
    assert not aside or "is kept as" in run.said, f"seed {seed}: {aside}\n{run.said}"
    assert run.status == 0 or "is not retried" in run.said, f"seed {seed}: {run.said}"
    shutil.rmtree(place)
    os.unlink(shop.root / "go")
    os.unlink(shop.root / "seen")
    return Counter(runs=1, recovered=run.status == 0, texts=len(written), in_copies=sum(found[text] for text in written))


@BOTH_USERS
def test_no_byte_of_a_second_process_is_lost(shop):
    counts = sum((run_beside_neighbour(shop, seed) for seed in range(FIRST, LAST + 1)), Counter())
    print(dict(counts))
    assert counts["texts"] > 0 and counts["recovered"] < counts["runs"]
