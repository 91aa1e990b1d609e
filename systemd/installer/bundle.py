"""An archive that installs heliolog on a station with no internet."""

import platform
import re
import shutil
import sys
import tarfile
import tempfile
import tomllib
from pathlib import Path

from . import packages
from .shell import Failure, run, say

MACHINES = ("aarch64", "x86_64")  # for which PyPI has every wheel, so that any computer can make their bundles
_GLIBC = range(17, 37)  # up to Bookworm's 2.36
_KERNEL = platform.machine()
_AS_32_BIT = {"aarch64": "armv7l", "armv8l": "armv7l", "x86_64": "i686"}  # a Pi 4 runs it on a 64-bit kernel
_MACHINE = f"{_AS_32_BIT.get(_KERNEL, _KERNEL)}-32-bit" if packages.IS_32_BIT else _KERNEL
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


def write(source: Path, folder: Path, machine: str | None, python: str | None) -> None:
    """For this computer's processor and Python, unless others are named."""
    machine, python = machine or _MACHINE, python or _PYTHON
    if not re.fullmatch(r"3\.(1[1-9]|[2-9]\d)", python):
        raise Failure(f"--python {python} is not understood; use 3.11 or later, as `python3 -V` says on the station")
    if (machine, python) != (_MACHINE, _PYTHON) and (packages.IS_32_BIT or machine not in MACHINES):
        raise Failure("a 32-bit system bundles only for its like; from a 64-bit one, give --machine as well")
    folder.mkdir(parents=True, exist_ok=True)
    with packages.copy_of(source) as copy, tempfile.TemporaryDirectory() as work:
        say(f"Collecting the packages for {machine} with Python {python} ...")
        top, pip = Path(work, "bundle"), packages.with_pip(Path(work, "tools"))
        wheels, failure = top / "wheels", "pip could not collect the packages"
        run(*pip, "wheel", *packages.PIP_OPTIONS, "--no-deps", "--wheel-dir", wheels, copy, failure=failure)
        version = next(wheels.iterdir()).name.split("-")[1]
        how: list[object] = ["wheel", "--wheel-dir", wheels]
        if machine in MACHINES:
            tags = [f"manylinux2014_{machine}", *(f"manylinux_2_{minor}_{machine}" for minor in _GLIBC)]
            how = ["download", "--dest", wheels, "--only-binary=:all:", f"--python-version={python}"]
            how += [f"--platform={tag}" for tag in reversed(tags)]
        run(*pip, *how, *packages.PIP_OPTIONS, "pip", *_requirements(source), failure=failure)
        for name in ("systemd", "docs"):
            shutil.copytree(source / name, top / name, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(source / "README.md", top)
        (wheels / "made-for").write_text(_platform(machine, python))
        name = f"heliolog-{version}-{machine}-python{python}"
        with tarfile.open(draft := Path(work, "draft"), "w:gz", compresslevel=1) as archive:
            archive.add(top, name, filter=_as_root)
        shutil.move(draft, target := folder / f"{name}.tar.gz")
    say(f"Wrote {target} ({target.stat().st_size / 1e6:.0f} MB). On the station:")
    say(f"  tar xf {target.name}\n  sudo {name}/systemd/install.sh")


def check(source: Path) -> None:
    """Refuse a bundle that was made for another kind of station."""
    note, here = source / "wheels/made-for", _platform(_MACHINE, _PYTHON)
    if note.exists() and note.read_text() != here:
        how = f"with --machine {_MACHINE} --python {_PYTHON}" if _MACHINE in MACHINES else "on a system like this one"
        raise Failure(f"this bundle is for {note.read_text()}, and the station is {here}; make one {how}")


def _platform(machine: str, python: str) -> str:
    return f"{machine} with Python {python}"


def _requirements(source: Path) -> list[str]:
    project = tomllib.loads((source / "pyproject.toml").read_text())["project"]
    extras = [each for extra in packages.EXTRAS for each in project["optional-dependencies"][extra]]
    return [each for each in project["dependencies"] + extras if not each.startswith(packages.FROM_SYSTEM)]


def _as_root(member: tarfile.TarInfo) -> tarfile.TarInfo:
    member.uid, member.gid, member.uname, member.gname = 0, 0, "root", "root"
    return member
