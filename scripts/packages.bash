# shellcheck shell=bash disable=SC2034 # the scripts that source this file use the lists
# The Debian packages that the project needs, and how the scripts get them.

build_packages=(gcc libc6-dev make pkg-config libelf-dev libdwarf-dev libinih-dev libjansson-dev libxml2-dev)
example_packages=("${build_packages[@]}" libcmocka-dev check libsubunit-dev)
test_packages=(
    "${example_packages[@]}"
    python3-pytest python3-pytest-xdist
    clang libclang-rt-dev llvm lld dwz g++ gdb valgrind faketime procps
    cmake meson automake libtool libtool-bin perl git dpkg-dev groff-base
    libdw-dev libgstreamer1.0-dev libxml2-utils cmark-gfm
    chromium fonts-dejavu-core
    qemu-user
)
[[ $(uname -m) == aarch64 ]] || test_packages+=(gcc-aarch64-linux-gnu libc6-dev-arm64-cross)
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
