"""A passing test cannot tell that its changes to files are recorded."""

import os
import shutil

import pytest
from workshop import BOTH_USERS, PLAIN_USER_ONLY, built, shop  # noqa: F401


def assert_passes_as_bare(shop, test, wrapper=()):
    outcomes = []
    for preload in (False, True):
        folder = shop.folder(f"work-{preload}")
        for name in ("old", "other"):
            (folder / name).write_text("from before")
            os.utime(shop.give(folder / name), (1, 2))
        if test == "privileges":
            os.chmod(shutil.copy(shutil.which("id"), folder / "set-user-id"), 0o4755)
        run = shop.run(built("noticing"), wrapper, preload, folder, TEST=test)
        outcomes.append((run.status, run.stdout, run.stderr))
    assert outcomes[0][0] == 0 and "1 test(s) run" in outcomes[0][1], outcomes
    assert outcomes[1] == outcomes[0] and os.listdir(shop.temporary) == []


@BOTH_USERS
@pytest.mark.parametrize("test", ["signals", "seccomp", "inotify", "locks", "cancellation", "stops", "errors"])
def test_calls_work_as_they_do_bare(shop, test):
    assert_passes_as_bare(shop, test)


def test_a_mount_is_not_kept_busy(shop):
    assert_passes_as_bare(shop, "mounts", ["unshare", "-Urm"])


@PLAIN_USER_ONLY
def test_a_set_user_id_helper_gains_its_privileges(shop):
    if shop.user is None or os.statvfs(shop.root).f_flag & os.ST_NOSUID:
        pytest.skip("only root can make such a helper, on a file system that allows it")
    assert_passes_as_bare(shop, "privileges")
