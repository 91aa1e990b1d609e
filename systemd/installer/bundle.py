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

_GLIBC_MINOR_VERSIONS = range(17, 37)  # up to Bookworm's 2.36
_SUPPORTED_PYTHON = re.compile(r"3\.(1[1-9]|[2-9]\d)")  # 3.11 or later
_PIP_FAILURE = "pip could not collect the packages"

# A Pi 4 runs a 32-bit system on a 64-bit kernel, and then reports the kernel's processor.
_KERNEL_MACHINE = platform.machine()
_AS_32_BIT = {"aarch64": "armv7l", "armv8l": "armv7l", "x86_64": "i686"}
_THIS_MACHINE = f"{_AS_32_BIT.get(_KERNEL_MACHINE, _KERNEL_MACHINE)}-32-bit" if packages.IS_32_BIT else _KERNEL_MACHINE
_THIS_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


def write(source: Path, folder: Path, machine: str | None, python: str | None) -> None:
    """Build an offline installer from the clone `source`, save it in `folder` as a .tar.gz, and print how to use it.

    pip collects the wheels for the processor `machine` and the version `python`, which default to this computer's.
    """
    machine = machine or _THIS_MACHINE
    python = python or _THIS_PYTHON
    _check_can_be_made(machine, python)
    folder.mkdir(parents=True, exist_ok=True)
    with packages.copy_of(source) as copy, tempfile.TemporaryDirectory() as work:
        say(f"Collecting the packages for {machine} with Python {python} ...")
        contents = Path(work, "bundle")
        wheels = contents / "wheels"
        pip = packages.make_environment_with_pip(Path(work, "tools"))
        run(*pip, "wheel", *packages.PIP_OPTIONS, "--no-deps", "--wheel-dir", wheels, copy, failure=_PIP_FAILURE)
        version = next(wheels.iterdir()).name.split("-")[1]
        collect = _pip_command_to_collect(wheels, machine, python)
        run(*pip, *collect, *packages.PIP_OPTIONS, "pip", *_requirements(source), failure=_PIP_FAILURE)

        for subfolder in ("systemd", "docs"):
            shutil.copytree(source / subfolder, contents / subfolder, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(source / "README.md", contents)
        (wheels / "made-for").write_text(_describe_platform(machine, python))

        name = f"heliolog-{version}-{machine}-python{python}"
        draft = Path(work, "draft")
        with tarfile.open(draft, "w:gz", compresslevel=1) as archive:
            archive.add(contents, name, filter=_give_to_root)
        target = folder / f"{name}.tar.gz"
        shutil.move(draft, target)
    say(f"Wrote {target} ({target.stat().st_size / 1e6:.0f} MB). On the station:")
    say(f"  tar xf {target.name}\n  sudo {name}/systemd/install.sh")


def check(source: Path) -> None:
    """Raise Failure if `source` is a bundle that was made for another processor or Python than this computer's."""
    made_for = source / "wheels/made-for"
    this_platform = _describe_platform(_THIS_MACHINE, _THIS_PYTHON)
    if not made_for.exists() or made_for.read_text() == this_platform:
        return
    advice = "on a system like this one"
    if _THIS_MACHINE in MACHINES:
        advice = f"with --machine {_THIS_MACHINE} --python {_THIS_PYTHON}"
    raise Failure(f"this bundle is for {made_for.read_text()}, and the station is {this_platform}; make one {advice}")


def _check_can_be_made(machine: str, python: str) -> None:
    """Raise Failure if this computer cannot make a bundle for a processor and a Python."""
    if not _SUPPORTED_PYTHON.fullmatch(python):
        raise Failure(f"--python {python} is not understood; use 3.11 or later, as `python3 -V` says on the station")
    is_for_this_computer = machine == _THIS_MACHINE and python == _THIS_PYTHON
    if not is_for_this_computer and (packages.IS_32_BIT or machine not in MACHINES):
        raise Failure("a 32-bit system bundles only for its like; from a 64-bit one, give --machine as well")


def _pip_command_to_collect(wheels: Path, machine: str, python: str) -> list[object]:
    """Return pip's arguments for filling `wheels`: by download where PyPI has them all, or else by building here."""
    if machine not in MACHINES:
        return ["wheel", "--wheel-dir", wheels]
    tags = [f"manylinux2014_{machine}"]
    tags += [f"manylinux_2_{minor}_{machine}" for minor in _GLIBC_MINOR_VERSIONS]
    newest_first = [f"--platform={tag}" for tag in reversed(tags)]
    return ["download", "--dest", wheels, "--only-binary=:all:", f"--python-version={python}", *newest_first]


def _describe_platform(machine: str, python: str) -> str:
    """Return the words by which a bundle says which processor and Python it is for."""
    return f"{machine} with Python {python}"


def _requirements(source: Path) -> list[str]:
    """Return what heliolog and its installed extras require, without the packages that come from the system."""
    project = tomllib.loads((source / "pyproject.toml").read_text())["project"]
    requirements = list(project["dependencies"])
    for extra in packages.EXTRAS:
        requirements += project["optional-dependencies"][extra]
    return [requirement for requirement in requirements if not requirement.startswith(packages.FROM_SYSTEM)]


def _give_to_root(member: tarfile.TarInfo) -> tarfile.TarInfo:
    """Make root the owner of a file in the archive, and return it."""
    member.uid = member.gid = 0
    member.uname = member.gname = "root"
    return member
