# Sourced by `platforms` and `release`. Installs the tools for ARM and Windows on Debian 12 for x86-64, and defines `cross`.
# What is not a system package goes under $K2_CROSS, which is target/cross by default.

ARM=aarch64-unknown-linux-gnu
WINDOWS=x86_64-pc-windows-gnu
tools="${K2_CROSS:-$PWD/target/cross}"
mkdir -p "$tools"

step() {
    echo "== ${SECONDS}s: $*"
    "$@"
}

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

install_packages() {
    dpkg -s "$@" >/dev/null 2>&1 && return
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
}

# Debian's Rust comes with its source, from which cargo builds any target's standard library. It is only unpacked, so
# the machine's own Rust stays as it is.
install_rust() {
    [ -d "$tools/rust" ] && return
    as_root apt-get update -qq
    local downloads="$tools/downloads" runtime
    runtime=$(apt-cache depends libstd-rust-web-dev | grep -om1 'libstd-rust-web-[0-9.]\+')
    rm -rf "$downloads" && mkdir "$downloads"
    (
        cd "$downloads"
        apt-get download rustc-web cargo-web rust-web-src libstd-rust-web-dev "$runtime" \
            "$(apt-cache depends "$runtime" | grep -om1 'libllvm[0-9]\+')" \
            libgit2-1.5 libssh2-1 libhttp-parser2.9 libmbedtls14 libmbedx509-1 libmbedcrypto7 libz3-4
        for package in *.deb; do dpkg -x "$package" rust; done
    )
    mv "$downloads/rust" "$tools/rust" && rm -r "$downloads"
}

# Rust takes random numbers from a DLL that Wine 8 lacks. Without it, every program exits with 53.
install_wine_prefix() {
    local library="$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll"
    [ -e "$library" ] && return
    wineboot --init
    x86_64-w64-mingw32-gcc -shared -o "$library" -x c - -ladvapi32 <<'END'
#include <windows.h>
#include <ntsecapi.h>
__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE bytes, SIZE_T count) { return RtlGenRandom(bytes, count); }
END
}

# Runs a command with Debian's Rust, which builds the standard library of the target that it is given.
with_cross_rust() {
    PATH="$tools/rust/usr/bin:$PATH" LD_LIBRARY_PATH="$tools/rust/usr/lib/x86_64-linux-gnu" RUSTC_BOOTSTRAP=1 \
        CARGO_UNSTABLE_BUILD_STD=std,panic_unwind CARGO_TARGET_DIR="$tools/target" CARGO_INCREMENTAL="${CARGO_INCREMENTAL:-0}" "$@"
}

# cross TARGET COMMAND [ARGUMENT...]
cross() {
    with_cross_rust cargo "$2" --locked --target "$1" "${@:3}"
}

export WINEPREFIX="$tools/wine" WINEDEBUG=-all WINEDLLOVERRIDES="mscoree,mshtml=" LC_ALL=C.UTF-8
export QEMU_LD_PREFIX=/usr/aarch64-linux-gnu
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER=qemu-aarch64
export CARGO_TARGET_X86_64_PC_WINDOWS_GNU_LINKER=x86_64-w64-mingw32-gcc
export CARGO_TARGET_X86_64_PC_WINDOWS_GNU_RUNNER=wine

install_packages gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user gcc-mingw-w64-x86-64-win32 wine64 wine
install_rust
install_wine_prefix
