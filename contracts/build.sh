#!/usr/bin/env bash
# Builds contracts that use the guest library, with rustc alone. For a Cargo project use `cuttlefish contract build`.
#
#   contracts/build.sh SOURCE.rs [OUTPUT.wasm]   one contract of your own
#   contracts/build.sh --examples                the examples, into contracts/built/
#   contracts/build.sh --check                   builds them and those of contracts/released/, and compares the modules
#
# It takes the first of $RUSTC, /usr/bin/rustc and rustc that has the wasm32-unknown-unknown target.
# Only the compiler that contracts/built/COMPILER names gives the same bytes, so with another, --check only builds.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
target=wasm32-unknown-unknown

fail() {
    echo "error: $1" >&2
    exit "${2:-1}"
}

find_compiler() {
    local candidate
    for candidate in ${RUSTC:+"$RUSTC"} /usr/bin/rustc rustc; do
        if [[ -d $("$candidate" --print target-libdir --target "$target" 2>/dev/null) ]]; then
            echo "$candidate"
            return
        fi
    done
    fail "no rustc has the $target target; run 'rustup target add $target', or on Debian 'apt-get install rustc libstd-rust-dev-wasm32 lld'"
}

compile() {
    "$compiler" --edition 2021 --target "$target" -C opt-level=s -C panic=abort -C codegen-units=1 \
        -C overflow-checks=on --remap-path-prefix "$here=contracts" "$@"
}

# A 32 KiB stack lets a small contract start with one page of memory, and every page costs fuel.
build() {
    compile --crate-type cdylib --crate-name contract -C lto -C strip=symbols -C link-arg=-zstack-size=32768 \
        --extern "cuttlefish_guest=$scratch/libguest.rlib" "$1" -o "$scratch/contract.wasm"
    install -m 644 "$scratch/contract.wasm" "$2"
}

build_examples() {
    local example
    for example in "$here"/examples/*/; do
        build "${example}src/lib.rs" "$1/$(basename "$example").wasm"
    done
}

case ${1:-} in
--examples | --check | *.rs) ;;
*) fail "usage: $0 SOURCE.rs [OUTPUT.wasm] | --examples | --check" 2 ;;
esac

compiler=$(find_compiler)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
compile --crate-type rlib --crate-name cuttlefish_guest "$here/guest/lib.rs" -o "$scratch/libguest.rlib"

case $1 in
--examples)
    build_examples "$here/built"
    "$compiler" --version >"$here/built/COMPILER"
    ;;
--check)
    mkdir "$scratch/built"
    build_examples "$scratch/built"
    cp -r "$here/released" "$scratch"
    for source in "$here"/released/*.rs; do
        build "$source" "$scratch/released/$(basename "$source" .rs).wasm"
    done
    ours=$("$compiler" --version)
    theirs=$(<"$here/built/COMPILER")
    if [[ $ours == "$theirs" ]]; then
        diff -r -x COMPILER "$scratch/built" "$here/built" ||
            fail "contracts/built/ is not what $ours makes of the sources; run '$0 --examples'"
        diff -r "$scratch/released" "$here/released" ||
            fail "a source of release 0.1.0 now gives another module, which its author could no longer reproduce"
    else
        echo "The examples build. Their bytes are not compared: contracts/built/ is from $theirs, and this is $ours."
    fi
    ;;
*) build "$1" "${2:-${1%.rs}.wasm}" ;;
esac
