"""A Python environment with heliolog in it, from a clone or from a bundle's wheels."""

import contextlib
import shutil
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from .shell import Failure, attempt, run, say

FOLDERS = ("estimator", "config", "drivers", "daemon", "cli")
PIP_OPTIONS = ("--quiet", "--disable-pip-version-check", "--no-cache-dir", "--prefer-binary")

# PyPI has no 32-bit ARM wheels of what is compiled. There, numpy and matplotlib are the system's, and msgspec is
# built if pip finds no wheel. The demo's broker would need Rust, and is left out.
IS_32_BIT = sys.maxsize < 2**32
FROM_SYSTEM = ("numpy", "matplotlib") if IS_32_BIT else ()
EXTRAS = ("i2c", "plot", "xlsx") if IS_32_BIT else ("demo", "i2c", "plot", "xlsx")


def install(source: Path, folder: Path) -> None:
    """Make the environment in `folder`, which cannot be moved afterwards."""
    wheels, extras = source / "wheels", ",".join(EXTRAS)
    apt(*(f"python3-{name}" for name in FROM_SYSTEM))
    never_built = [f"--only-binary={name}" for name in FROM_SYSTEM]  # which would take a Pi hours
    failure = "pip could not install heliolog"
    if wheels.is_dir():
        found = [next(wheels.glob(f"{name}-*.whl"), None) for name in ("pip", "heliolog")]
        if None in found:
            raise Failure(f"{wheels} is not whole; unpack the bundle again")
        python = _environment(folder, "--without-pip")  # Debian's ensurepip is a package that may be absent
        offline = ("--no-index", "--find-links", wheels, "pip", f"{found[1]}[{extras}]")
        run(python, f"{found[0]}/pip", "install", *PIP_OPTIONS, *offline, failure=failure)
        return
    with copy_of(source) as copy:
        pip = with_pip(folder)
        run(*pip, "install", *PIP_OPTIONS, *never_built, f"{copy}[{extras}]", failure=failure)


def with_pip(folder: Path) -> tuple[object, ...]:
    """Make an environment that can get all that heliolog needs, and return the command for its pip."""
    if not find_spec("ensurepip"):
        apt("python3-venv")
    pip = (_environment(folder), "-I", "-m", "pip")
    if IS_32_BIT and attempt(*pip, "install", *PIP_OPTIONS, "--dry-run", "--only-binary=:all:", "msgspec").returncode:
        apt("gcc", "libc6-dev", "python3-dev")
    return pip


@contextlib.contextmanager
def copy_of(source: Path) -> Iterator[Path]:
    """To build the wheel from, so that nothing is left in the clone."""
    if not (source / "pyproject.toml").exists():
        raise Failure(f"{source} has no source; run the install.sh of a clone")
    with tempfile.TemporaryDirectory() as folder:
        for name in FOLDERS:
            shutil.copytree(source / name, Path(folder, name), ignore=shutil.ignore_patterns("__pycache__"))
        for name in ("pyproject.toml", "README.md"):
            shutil.copy(source / name, folder)
        yield Path(folder)


def apt(*names: str) -> None:
    """Install those of the system's packages that are absent."""
    if names and not shutil.which("apt-get"):
        raise Failure(f"this system has no apt-get to install {' '.join(names)} with")
    absent = [name for name in names if attempt("dpkg-query", "-Wf${db:Status-Status}", name).stdout != "installed"]
    if absent:
        say(f"Installing {' '.join(absent)} with apt ...")
        attempt("apt-get", "update")  # one source that is down does not matter
        options = ("--yes", "--quiet", "--no-install-recommends", "-oDPkg::Lock::Timeout=300")
        failure = f"apt could not install {' '.join(absent)}"
        run("apt-get", "install", *options, *absent, failure=failure, env={"DEBIAN_FRONTEND": "noninteractive"})
    if names:  # or `apt autoremove` may take one that came with another program
        attempt("apt-mark", "manual", *names)


def _environment(folder: Path, *options: str) -> Path:
    run(sys.executable, "-I", "-m", "venv", *options, *["--system-site-packages"] * bool(FROM_SYSTEM), folder)
    return folder / "bin/python"
