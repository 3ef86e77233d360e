#!/bin/bash
# Usage: tests/fuzz/seeds/binary.sh FOLDER
# Compiles the seeds of the binary target: small shared objects that differ in what the reader has to decode.
set -euo pipefail

corpus=$(realpath -e -- "${1:?give the folder for the seeds}")
cd "$(dirname "$0")/../../suites/listing"

# seed NAME COMPILER ARGUMENT...
seed() {
    "${@:2}" -g -w -shared -fPIC -nostdlib -fno-asynchronous-unwind-tables -fdebug-prefix-map="$PWD"=/src \
        -Wl,-z,max-page-size=16,-z,common-page-size=16,-z,norelro -o "$corpus/$1"
}

seed cmocka gcc -O2 cmocka_macros.c
seed cmocka-generated clang -O2 -ffunction-sections cmocka_generated.c
pkg-config --atleast-version=2 cmocka || seed cmocka-legacy gcc -O0 -gdwarf-4 cmocka_legacy.c -lcmocka -Wl,-rpath,lib
seed cmocka-exported gcc -O2 -gz -Wl,-z,pack-relative-relocs cmocka_library.c
seed check gcc -O2 -flto -frandom-seed=1 check_forms.c
seed cmocka-built-in gcc -O1 -gsplit-dwarf -dumpdir "$corpus/" lookalike.c
seed ranges gcc -O2 -gdwarf-4 -ffunction-sections functions.c functions_other.c
seed cpp clang -O1 functions.cpp
seed aarch64 clang -O2 --target=aarch64-linux-gnu -fuse-ld=lld -idirafter /usr/include check_forms.c
