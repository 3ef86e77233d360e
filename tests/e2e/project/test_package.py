"""The Debian package. It is laid over /usr in a private mount namespace, so the machine stays as it was."""

import gzip
import re
import shutil

import pytest
from harness import run
from shipping import assert_recovered_with_dwarf_name, copy_source, files_in, flaky_setup, run_tool

pytestmark = pytest.mark.skipif(shutil.which("dpkg-shlibdeps") is None, reason="needs Debian's dpkg-dev")

OVER_USR = 'mount -t overlay overlay -o "lowerdir=$0/usr:/usr" /usr && exec "$@"'


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    folder = tmp_path_factory.mktemp("package")
    source = copy_source(folder / "source")
    built = source / run_tool([source / "scripts/package"], cwd=folder).stdout.strip()
    kept = built.rename(folder / built.name)
    shutil.rmtree(source)
    run_tool(["dpkg-deb", "--raw-extract", kept, folder / "unpacked"])
    return kept


def test_contents_and_dependencies(package):
    unpacked = package.parent / "unpacked"
    multiarch = run_tool(["dpkg-architecture", "-q", "DEB_HOST_MULTIARCH"]).stdout.strip()
    assert {f"usr/lib/{multiarch}/librepeat.so", "usr/share/man/man7/librepeat.7.gz"} <= set(files_in(unpacked))
    assert "ldconfig" in (unpacked / "DEBIAN/triggers").read_text()
    run_tool(["md5sum", "--check", "DEBIAN/md5sums"], cwd=unpacked)
    listing = run_tool(["dpkg-deb", "--contents", package]).stdout.splitlines()
    assert {line.split()[1] for line in listing} == {"root/root"}
    depends = run_tool(["dpkg-deb", "--field", package, "Depends"]).stdout
    assert all(name in depends for name in ("libc6", "libdwarf", "libelf", "libjansson", "libxml2"))
    assert "-dev" not in depends
    assert "Inst librepeat" in run_tool(["apt-get", "--simulate", "--reinstall", "install", package]).stdout


@pytest.mark.skipif(shutil.which("lintian") is None, reason="needs lintian")
def test_lintian_misses_only_the_licence(package):
    assert run(["lintian", package]).stdout == "E: librepeat: no-copyright-file\n"


def test_docs_are_whole(package):
    docs = package.parent / "unpacked/usr/share/doc/librepeat"
    version = run_tool(["dpkg-deb", "--field", package, "Version"]).stdout.strip()
    assert gzip.decompress((docs / "changelog.gz").read_bytes()).startswith(f"librepeat ({version}) ".encode())
    links = {link for page in docs.glob("*.md") for link in re.findall(r"\]\(([^):#]+)[)#]", page.read_text())}
    assert "report.png" in links
    assert {link for link in links if not (docs / link).exists()} == set()


@pytest.mark.parametrize("framework", ["cmocka", "check"])
@pytest.mark.parametrize("start", [["env", "LD_PRELOAD=librepeat.so"], ["repeat-run"]])
def test_bare_names_work_from_any_folder(package, tmp_path, framework, start):
    installed = ["unshare", "--map-root-user", "--mount", "sh", "-c", OVER_USR, package.parent / "unpacked"]
    trial = run([*installed, "true"])
    if trial.returncode != 0:
        pytest.skip(f"no private mounts here: {trial.stderr.strip()}")
    shutil.copy(flaky_setup(framework), tmp_path / "tests")
    assert_recovered_with_dwarf_name(run([*installed, *start, "./tests"], cwd=tmp_path, PATH="/usr/bin:/bin"))
