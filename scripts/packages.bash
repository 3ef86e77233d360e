# shellcheck shell=bash disable=SC2034 # the scripts that source this file use the lists
# The Debian packages that the project needs, and how the scripts get them.

build_packages=(
    gcc libc6-dev make pkg-config
    libelf-dev libdwarf-dev libunwind-dev libjansson-dev libxml2-dev
)
example_packages=("${build_packages[@]}" libcmocka-dev check libsubunit-dev)
test_packages=(
    "${example_packages[@]}"
    python3-pytest python3-pytest-xdist
    clang libclang-rt-dev lld dwz g++ gdb valgrind strace faketime procps
    cmake meson automake libtool libtool-bin perl git dpkg-dev groff-base
    libglib2.0-dev libgtest-dev libgmock-dev googletest libcunit1-dev libsqlite3-dev sqlite3
    libdw-dev libxml2-utils cmark-gfm tzdata locales libgcrypt20
)
# From Debian 13 on, gold and dwp have a package of their own.
command -v ld.gold >/dev/null || test_packages+=(binutils-gold)
# These are large and serve few tests, which are skipped without them. `scripts/test --all` installs them.
extra_test_packages=(chromium firefox-esr fonts-dejavu-core lintian qemu-user llvm libgstreamer1.0-dev)
[[ $(uname -m) == aarch64 ]] || extra_test_packages+=(gcc-aarch64-linux-gnu libc6-dev-arm64-cross)
lint_packages=(clang-format clang-tidy shellcheck mypy)

is_installed() {
    [[ $'\n'$(dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null) == *$'\ninstalled'* ]]
}

# Usage: cannot_install REASON PACKAGE...
cannot_install() {
    cat >&2 <<END

Cannot install the missing packages: $1.
Run this as root, then start $0 again:

    apt-get update && apt-get install --no-install-recommends ${*:2}
END
    exit 1
}

install_missing() {
    local package missing=() as_root=()
    if ! command -v apt-get >/dev/null; then
        echo "This system has no apt-get. Going on, in the hope that it has its own form of: $*" >&2
        return
    fi
    for package in "$@"; do
        is_installed "$package" || missing+=("$package")
    done
    ((${#missing[@]} > 0)) || return 0

    echo "Installing ${missing[*]}"
    if (($(id -u) != 0)); then
        command -v sudo >/dev/null || cannot_install "you are not root and there is no sudo" "${missing[@]}"
        sudo true || cannot_install "sudo did not let you in" "${missing[@]}"
        as_root=(sudo)
    fi
    local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
    # One unreachable source fails the update, yet the others may have all that is needed.
    "${apt[@]}" update || true
    "${apt[@]}" install -y --no-install-recommends --no-remove "${missing[@]}" ||
        cannot_install "apt-get failed, as shown above" "${missing[@]}"
}

# Debian 12 has no package of Unity, but the source package of cJSON holds a copy. tests/harness.py knows this path.
unity_folder=${XDG_CACHE_HOME:-${HOME:-/tmp}/.cache}/librepeat/unity

# Usage: download_source PACKAGE FOLDER
# apt gets lists of its own in FOLDER, so the machine's sources stay as they are and no privilege is needed.
download_source() {
    local file
    mkdir -p "$2/sources" "$2/lists/partial" "$2/cache"
    for file in /etc/apt/sources.list /etc/apt/sources.list.d/*.{list,sources}; do
        [[ -f $file ]] || continue
        sed -E '/^deb-src/d; s/^deb([[:space:]])/deb-src\1/; s/^Types:.*/Types: deb-src/' "$file" \
            >"$2/sources/${file##*/}"
    done
    local apt=(apt-get -qq -o Dir::Etc::SourceList=/dev/null -o "Dir::Etc::SourceParts=$2/sources"
        -o "Dir::State::Lists=$2/lists" -o "Dir::Cache=$2/cache" -o "APT::Sandbox::User=$(id -un)")
    "${apt[@]}" update || true
    (cd "$2" && "${apt[@]}" source --download-only "$1" >/dev/null)
}

install_unity() {
    [[ ! -f $unity_folder/src/unity.c ]] || return 0
    if ! command -v apt-get >/dev/null; then
        echo "This system has no apt-get. The tests of Unity are skipped until it is unpacked in $unity_folder" >&2
        return
    fi
    echo "Getting Unity from Debian's source package of cJSON, for $unity_folder"
    local work status=0
    mkdir -p "${unity_folder%/*}"
    work=$(mktemp -d "$unity_folder.XXXXXX")
    {
        download_source cjson "$work" &&
            tar -xf "$work"/cjson_*.orig.tar.* -C "$work" --no-same-owner --strip-components=2 \
                --wildcards '*/tests/unity' &&
            mv -T "$work/unity" "$unity_folder"
    } || status=1
    rm -rf "$work"
    ((status == 0)) && return
    echo "Cannot get Unity, as shown above. Unpack its source in $unity_folder, then start $0 again." >&2
    exit 1
}
