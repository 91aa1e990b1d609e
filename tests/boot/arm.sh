#!/bin/bash
# arm.sh arm64|armhf|i386 [pytest's arguments]: install.sh, and then tests of what it installed, under qemu-user.
# arm64 is Trixie, from a bundle made here. armhf is Bookworm, from the source, with no wheels but PyPI's.
# i386 has armhf's packages and integer widths but needs no emulator, so it has the time for the rest of the suite;
# it is installed from a bundle that it makes itself. SUITE=trixie takes that release for either 32-bit system.
set -euo pipefail
cd "$(dirname "$0")/../.."
((EUID == 0)) || { echo "arm.sh needs root, for chroot" >&2 && exit 2; }
[ -n "${ARM_OWN_MOUNTS:-}" ] || ARM_OWN_MOUNTS=1 exec unshare --mount tests/boot/arm.sh "$@"

architecture=$1
shift
tests=(tests/estimator tests/drivers tests/end_to_end/test_station.py tests/boot/same_month.py)
case $architecture in
arm64) suite=trixie emulator=qemu-aarch64 && export QEMU_CPU=cortex-a72 ;; # a Pi 4's; the default is far slower
armhf) suite=${SUITE:-bookworm} emulator=qemu-arm ;;
i386) suite=${SUITE:-bookworm} emulator='' tests=(tests/{config,daemon,cli,end_to_end,released} tests/boot/same_month.py) ;;
*) echo "arm.sh: give arm64, armhf or i386" >&2 && exit 2 ;;
esac
root=$PWD/build/arm/$architecture-$suite
# Debian's i386 numpy divides integers wrongly with AVX-512.
[ "$architecture" != i386 ] || export NPY_DISABLE_CPU_FEATURES='AVX512F AVX512_SKX'
(($#)) || set -- "${tests[@]}"

if [ -n "$emulator" ]; then
    formats=/proc/sys/fs/binfmt_misc
    [ -e $formats/register ] || mount -t binfmt_misc binfmt_misc $formats
    [ -e "$formats/$emulator" ] || cat "/usr/lib/binfmt.d/$emulator.conf" >$formats/register
fi

if [ ! -d "$root" ] && [ "$architecture" = arm64 ]; then
    # Only unpacked, which needs no emulator: a bundle does not use apt.
    tests/boot/debian.sh "$suite" "$root" --architectures=arm64 --variant=extract --skip=check/qemu \
        --include=base-files,base-passwd,coreutils,dash,tar,gzip,libc-bin,libstdc++6,python3,systemd,passwd,openssl
    for name in passwd group; do cp "$root/usr/share/base-passwd/$name.master" "$root/etc/$name"; done
    mkdir -p "$root"/{opt,tmp}
elif [ ! -d "$root" ]; then
    # Compiling Python ahead of its use takes an emulator far longer than the tests do.
    # shellcheck disable=SC2016  # mmdebstrap gives the hook its argument
    tests/boot/debian.sh "$suite" "$root" --architectures="$architecture" --variant=apt --skip=check/qemu \
        --essential-hook='chroot "$1" dpkg-divert --no-rename /usr/bin/py3compile && ln -s true "$1/usr/bin/py3compile"' \
        --include=python3,systemd,tzdata,passwd,openssl,netbase
fi

mkdir -p "$root"/{source,shared,etc/ssl/certs}
mount -t proc proc "$root/proc"
mount --rbind /dev "$root/dev"
mount --bind -o ro . "$root/source"
shared=${HELIOLOG_SHARED:-../shared}
[ ! -d "$shared" ] || mount --bind -o ro "$shared" "$root/shared"
cp -L /etc/resolv.conf /etc/hosts "$root/etc"
cp /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/host.crt"

# Without optimisation, msgspec compiles in a fraction of the time.
inside() {
    env -u PYTHONDONTWRITEBYTECODE -u PIP_FIND_LINKS -u OPENBLAS_CORETYPE PATH=/usr/local/bin:/usr/bin:/usr/sbin \
        LC_ALL=C.UTF-8 {PIP_CERT,SSL_CERT_FILE,REQUESTS_CA_BUNDLE,CURL_CA_BUNDLE}=/etc/ssl/host.crt \
        PIP_COMPILE=false CFLAGS='-O0 -g0' HELIOLOG_SHARED=/shared \
        unshare --root="$root" --wd=/source "$@"
}

if [ -z "${KEEP_INSTALL:-}" ]; then
    rm -rf "$root"/tmp/heliolog-*
    case $architecture in
    arm64) systemd/install.sh --bundle "$root/tmp" --machine aarch64 --python 3.13 ;;
    armhf) inside systemd/install.sh ;;
    i386) inside systemd/install.sh --bundle /tmp ;;
    esac
    [ "$architecture" = armhf ] || inside sh -c 'cd /tmp && tar xf heliolog-*.tar.gz && heliolog-*/systemd/install.sh'
fi

# The tests' own packages go beside the install. pvlib, their oracle, needs what only Debian builds for 32-bit ARM.
if [ ! -e "$root/oracles/whole" ]; then
    get=(python3 -m pip install --quiet --root-user-action=ignore --no-compile --upgrade --target "$root/oracles")
    if [ "$architecture" = arm64 ]; then
        "${get[@]}" --only-binary=:all: --python-version=3.13 --platform=manylinux{2014,_2_27,_2_28,_2_34}_aarch64 \
            pvlib hypothesis pytest pytest-timeout aiosmtpd
        rm -r "$root"/oracles/numpy*
    else
        inside env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
            python3-{pandas,scipy,h5py,requests,hypothesis,jsonschema} mosquitto mosquitto-clients mbpoll >/dev/null
        "${get[@]}" pytest pytest-timeout aiosmtpd
        "${get[@]}" --no-deps 'pvlib==0.13.*' pysunspec2 tahutils pytz # Trixie's pytz lacks the zone MST
        "${get[@]}" --only-binary=:all: --platform=any protobuf
    fi
    "${get[@]}" --no-deps pycampbellcr1000 pylink
    touch "$root/oracles/whole"
fi
[ ! -d "$shared" ] || "${VENV:-.venv}/bin/python" -m tests.boot.same_month >"$root/tmp/month.csv"
inside /opt/heliolog/bin/python -c 'import platform, numpy; print(platform.machine(), platform.python_version(), "numpy", numpy.__version__)'
# qemu-user lacks the ioctl with which one test looks at a port.
inside env PYTHONPATH=/oracles /opt/heliolog/bin/python -m pytest -p no:cacheprovider --timeout=1200 \
    --deselect tests/drivers/modbus/test_awkward_peers.py::test_the_kernel_is_asked_to_keep_other_programs_off_the_port "$@"
