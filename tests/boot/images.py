"""Roots and disks. What needs no booted machine is done in a chroot, which costs a tenth of emulation."""

import contextlib
import lzma
import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support.needs import ROOT, program

HERE, BUILD = Path(__file__).parent, ROOT / "build/boot"
RELEASED = "1d2cb63"  # 0.1.0
NOON = 1909072800  # 2030-06-30T18:00Z: daylight at the station, on the last day of a month
_PACKAGES = "systemd-sysv,udev,kmod,dbus,tzdata,mosquitto,mosquitto-clients,mbpoll,python3-venv,sudo,curl,dosfstools"
_UNUSED_MODULES = ("drivers/gpu", "drivers/net", "drivers/media", "sound")
_UNUSED_DRIVERS = ("ata_piix", "ata_generic", "i2c_piix4")
_UNUSED_UNITS = """getty.target serial-getty@ttyS0.service systemd-logind.service timers.target e2scrub_reap.service
    ldconfig.service systemd-update-utmp.service systemd-update-utmp-runlevel.service systemd-pstore.service
    dev-hugepages.mount dev-mqueue.mount sys-kernel-debug.mount sys-kernel-tracing.mount sys-kernel-config.mount
    sys-fs-fuse-connections.mount modprobe@drm.service modprobe@fuse.service modprobe@configfs.service
    modprobe@efi_pstore.service modprobe@dm_mod.service modprobe@loop.service systemd-binfmt.service"""
_ENTER = 'mount -t proc proc "$0/proc"; mount --rbind /dev "$0/dev"; exec chroot "$0" sh -ec "$1"'
# Announcing every device to udev would take a third of each boot. The USB controller's own follow by themselves.
_COLDPLUG = "[Service]\nExecStart=\nExecStart=udevadm trigger --action=add -s pci -s virtio -s virtio-ports\n"
_GUEST_UNIT = "[Service]\nExecStart=/usr/bin/python3 /root/guest.py\n[Install]\nWantedBy=multi-user.target\n"


def run(*command, **options):
    subprocess.run([*map(str, command)], check=True, **options)


def chroot(root, command, status=0):
    """The output of a shell command in `root`, with no network."""
    done = subprocess.run(
        ["unshare", "--net", "--mount", "sh", "-ec", _ENTER, root, command],
        env={"PATH": "/usr/local/bin:/usr/bin:/usr/sbin", "LC_ALL": "C.UTF-8"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == status, f"{command} exited {done.returncode}:\n{done.stdout}"
    return done.stdout


def debian():
    """Bookworm, with its kernel beside it. Kept until `make clean`."""
    root = BUILD / "root"
    if not root.exists():
        spared = [f"--dpkgopt=path-exclude=/lib/modules/*/kernel/{each}/*" for each in _UNUSED_MODULES]
        packages = f"--include={_PACKAGES},tiny-initramfs,linux-image-amd64"
        run(HERE / "debian.sh", "bookworm", root, "--variant=apt", packages, *spared)
    if not (BUILD / "vmlinux").exists():
        (kernel,) = root.glob("boot/vmlinuz-*")
        modules = "virtio_pci,virtio_blk,crc32c_generic,ext4"
        chroot(root, f"mktirfs -o /boot/small -m no -M no --include-modules={modules} {kernel.name[8:]}")
        shutil.move(root / "boot/small", BUILD / "initrd")
        chroot(root, f"systemctl mask {' '.join(_UNUSED_UNITS.split())}; rm -rf /var/log/journal /etc/machine-id")
        chroot(root, "systemd-machine-id-setup; echo '127.0.0.1 localhost station' >/etc/hosts")
        chroot(root, "echo station >/etc/hostname; : >/etc/resolv.conf")
        packed = kernel.read_bytes()  # unpacking itself would take it seconds at each boot
        (BUILD / "vmlinux").write_bytes(lzma.LZMADecompressor().decompress(packed[packed.index(b"\xfd7zXZ\0") :]))
    return root


def bundle():
    """Of the working tree, made as a user makes it, unless BUNDLE names one."""
    if given := os.environ.get("BUNDLE"):
        return Path(given)
    shutil.rmtree(folder := BUILD / "bundle", ignore_errors=True)
    command = [ROOT / "systemd/install.sh", "--bundle", folder, "--machine", "x86_64", "--python", "3.11"]
    run(*command, env=os.environ | {"PYTHON": sys.executable})
    return next(folder.iterdir())


def add_bundle(root, archive):
    (root / "root/bundle").mkdir()
    run("tar", "xf", archive, "--strip-components=1", "-C", root / "root/bundle")


@contextlib.contextmanager
def copy(base):
    root = BUILD / "copy"
    shutil.rmtree(root, ignore_errors=True)
    run("cp", "-a", base, root)
    yield root
    shutil.rmtree(root)


def released(archive):
    """A station on which 0.1.0 was installed by its own script and has recorded for a week. Kept likewise."""
    if not (kept := BUILD / RELEASED).exists():
        with copy(debian()) as root:
            add_bundle(root, archive)
            (source := root / "root/released").mkdir()
            run("git", "archive", "--output", source / "tar", RELEASED, cwd=ROOT)
            run("tar", "xf", "tar", cwd=source)
            run(sys.executable, "-m", "pip", "download", "-q", "setuptools", "--dest", root / "root/bundle/wheels")
            chroot(root, "PIP_NO_INDEX=1 PIP_FIND_LINKS=/root/bundle/wheels /root/released/systemd/install.sh")
            shutil.copy(HERE / "a_week.py", source)
            chroot(root, f"/opt/heliolog/bin/python /root/released/a_week.py {NOON}")
            chroot(root, "chown -R heliolog: /var/lib/heliolog; rm -r /root/bundle /root/released")
            run("cp", "-a", root, kept)
    return kept


def disk(name, base, archive, prepare):
    """A card with `base`, the bundle and the guest's script, after `prepare(root)`. Made anew for each new bundle."""
    kept, image = BUILD / f"{name}.disk", BUILD / "disk"
    if not kept.exists() or kept.stat().st_mtime < max(archive.stat().st_mtime, (HERE / "guest.py").stat().st_mtime):
        with copy(base) as root:
            add_bundle(root, archive)
            prepare(root)
            shutil.copy(HERE / "guest.py", root / "root")
            (root / "etc/systemd/system/guest.service").write_text(_GUEST_UNIT)
            (drop_ins := root / "etc/systemd/system/systemd-udev-trigger.service.d").mkdir()
            (drop_ins / "few.conf").write_text(_COLDPLUG)
            (root / "etc/modprobe.d/unused.conf").write_text("".join(f"blacklist {each}\n" for each in _UNUSED_DRIVERS))
            chroot(root, "systemctl enable guest")
            image.unlink(missing_ok=True)
            run(program("mke2fs"), "-q", "-t", "ext4", "-E", "lazy_itable_init=0", "-d", root, image, "3G")
        image.replace(kept)
    run("cp", "--sparse=always", kept, image)
    return image
