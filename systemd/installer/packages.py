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

_PIP_FAILURE = "pip could not install heliolog"


def install(source: Path, folder: Path) -> None:
    """Install heliolog from a clone or a bundle into a new environment in `folder`, which cannot be moved later."""
    apt_install(*(f"python3-{name}" for name in FROM_SYSTEM))
    wheels = source / "wheels"
    if wheels.is_dir():
        _install_from_wheels(wheels, folder)
    else:
        _install_from_clone(source, folder)


def _install_from_wheels(wheels: Path, folder: Path) -> None:
    """Make an environment and install a bundle's wheels into it, without the network."""
    pip_wheel = next(wheels.glob("pip-*.whl"), None)
    heliolog_wheel = next(wheels.glob("heliolog-*.whl"), None)
    if pip_wheel is None or heliolog_wheel is None:
        raise Failure(f"{wheels} is not whole; unpack the bundle again")
    python = _make_environment(folder, "--without-pip")  # Debian's ensurepip is a package that may be absent
    offline = ("--no-index", "--find-links", wheels, "pip", _with_extras(heliolog_wheel))
    run(python, f"{pip_wheel}/pip", "install", *PIP_OPTIONS, *offline, failure=_PIP_FAILURE)


def _install_from_clone(source: Path, folder: Path) -> None:
    """Make an environment and install a clone into it, fetching the packages that it needs."""
    never_built = [f"--only-binary={name}" for name in FROM_SYSTEM]  # building them would take a Pi hours
    with copy_of(source) as copy:
        pip = make_environment_with_pip(folder)
        run(*pip, "install", *PIP_OPTIONS, *never_built, _with_extras(copy), failure=_PIP_FAILURE)


def _with_extras(package: Path) -> str:
    """Return how pip is asked for a wheel or a source folder with the extras that a station gets."""
    return f"{package}[{','.join(EXTRAS)}]"


def make_environment_with_pip(folder: Path) -> tuple[object, ...]:
    """Make an environment that can get all that heliolog needs, and return the command for its pip.

    This installs the system's venv module if it is absent, and a compiler if msgspec has to be built.
    """
    if not find_spec("ensurepip"):
        apt_install("python3-venv")
    pip = (_make_environment(folder), "-I", "-m", "pip")
    if IS_32_BIT:
        wheel_lookup = attempt(*pip, "install", *PIP_OPTIONS, "--dry-run", "--only-binary=:all:", "msgspec")
        if wheel_lookup.returncode != 0:
            apt_install("gcc", "libc6-dev", "python3-dev")
    return pip


@contextlib.contextmanager
def copy_of(source: Path) -> Iterator[Path]:
    """Yield a temporary copy of a clone's source to build the wheel from, so that nothing is left in the clone."""
    if not (source / "pyproject.toml").exists():
        raise Failure(f"{source} has no source; run the install.sh of a clone")
    with tempfile.TemporaryDirectory() as folder:
        for name in FOLDERS:
            shutil.copytree(source / name, Path(folder, name), ignore=shutil.ignore_patterns("__pycache__"))
        for name in ("pyproject.toml", "README.md"):
            shutil.copy(source / name, folder)
        yield Path(folder)


def apt_install(*names: str) -> None:
    """Install those of some system packages that are absent, and mark them all as installed by hand."""
    if not names:
        return
    if not shutil.which("apt-get"):
        raise Failure(f"this system has no apt-get to install {' '.join(names)} with")
    absent = [name for name in names if attempt("dpkg-query", "-Wf${db:Status-Status}", name).stdout != "installed"]
    if absent:
        say(f"Installing {' '.join(absent)} with apt ...")
        attempt("apt-get", "update")  # one source that is down does not matter
        options = ("--yes", "--quiet", "--no-install-recommends", "-oDPkg::Lock::Timeout=300")
        failure = f"apt could not install {' '.join(absent)}"
        run("apt-get", "install", *options, *absent, failure=failure, env={"DEBIAN_FRONTEND": "noninteractive"})
    attempt("apt-mark", "manual", *names)  # or `apt autoremove` may take one that came with another program


def _make_environment(folder: Path, *options: str) -> Path:
    """Make a virtual environment, which sees the system's packages if it needs any, and return its Python."""
    if FROM_SYSTEM:
        options += ("--system-site-packages",)
    run(sys.executable, "-I", "-m", "venv", *options, folder)
    return folder / "bin/python"
