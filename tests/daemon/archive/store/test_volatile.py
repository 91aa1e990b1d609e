"""A store in RAM, on real mounts."""

import contextlib
import os
import subprocess

import pytest

from heliolog.daemon.archive.store.volatile import ram_kind
from tests.cli.analysis.command import invoke
from tests.support.broker import reserve_port
from tests.support.disks import mounted
from tests.support.needs import absent, demo_extra
from tests.support.station import BASIC, heliolog, running


@pytest.fixture(autouse=True)
def real_disk(tmp_path):
    kind = subprocess.run(["stat", "-f", "-c", "%T", tmp_path], capture_output=True, text=True, check=True).stdout
    if kind.strip() in ("tmpfs", "ramfs", "overlayfs"):
        absent("needs a temporary folder on a plain, real disk")


@contextlib.contextmanager
def overlay(folder, upper_kind, options="defaults", hidden=False):
    """Mount an overlay. If `hidden`, its upper layer is out of sight, as in a container or after an initramfs."""
    layer = folder / "upper layer"
    with contextlib.ExitStack() as stack:
        if upper_kind != "disk":
            stack.enter_context(mounted(layer, upper_kind, options))
        for needed in (folder / "lower", layer / "data", layer / "work"):
            needed.mkdir(parents=True)
        layers = f"lowerdir={folder}/lower,upperdir={layer}/data,workdir={layer}/work"
        merged = stack.enter_context(mounted(folder / "disk", "overlay", layers))
        if hidden and upper_kind == "disk":
            layer.rename(folder / "elsewhere")
        elif hidden:
            subprocess.run(["umount", "--lazy", layer], check=True)
        yield merged


@pytest.mark.parametrize("kind", ["tmpfs", "ramfs"])
def test_check_and_health_warn_of_a_store_in_ram_which_still_records(tmp_path, kind):
    with mounted(tmp_path / "disk", kind, "size=20m"):
        with running(tmp_path, BASIC + '[storage]\npath = "disk/new/station.db"\n') as daemon:
            daemon.run(121)
            health = daemon.health.published()
            assert len(daemon.records()) == 2
        said = invoke("check", "--config", tmp_path / "station.toml").stdout
    assert health["ok"]
    assert f"is in RAM ({kind}), so everything in it is lost at each boot" in health["warnings"]["storage"]
    assert f"warning: storage.path: {health['warnings']['storage']}" in said


def test_check_follows_a_link_to_a_store_that_does_not_exist_yet(tmp_path):
    (tmp_path / "station.toml").write_text(BASIC + '[storage]\npath = "link.db"\n')
    assert "RAM" not in invoke("check", "--config", tmp_path / "station.toml").stdout
    with mounted(tmp_path / "disk", "tmpfs", "size=1m"):
        (tmp_path / "link.db").symlink_to("disk/absent/station.db")
        assert "is in RAM" in invoke("check", "--config", tmp_path / "station.toml").stdout


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize(("kind", "options"), [("tmpfs", "defaults"), ("tmpfs", "size=20m"), ("ramfs", "defaults")])
def test_an_overlay_that_writes_to_ram_is_in_ram(tmp_path, kind, options, hidden):
    with overlay(tmp_path, kind, options, hidden) as folder:
        assert ram_kind(folder) == "an overlay whose upper layer is in RAM"


def test_a_visible_upper_layer_is_known_whatever_its_sizes(tmp_path):
    with overlay(tmp_path, "tmpfs", "size=20m,nr_inodes=1000") as folder:
        assert ram_kind(folder) == "an overlay whose upper layer is in RAM"


@pytest.mark.parametrize("hidden", [False, True])
def test_an_overlay_on_a_real_disk_is_not(tmp_path, hidden):
    with overlay(tmp_path, "disk", hidden=hidden) as folder:
        assert ram_kind(folder) is None


def test_a_real_disk_that_is_mounted_inside_ram_is_not(tmp_path):
    (tmp_path / "card").mkdir()
    with overlay(tmp_path, "tmpfs") as root:
        (root / "data").mkdir()
        subprocess.run(["mount", "--bind", tmp_path / "card", root / "data"], check=True)
        assert ram_kind(root / "data") is None


def test_the_demo_gives_no_warning_where_the_usual_temporary_folder_is_in_ram(tmp_path):
    demo_extra()
    with mounted(tmp_path / "tmp", "tmpfs", "size=90m") as folder:
        ports = ("--port", reserve_port(), "--web-port", reserve_port())
        demo = heliolog("demo", "--seconds", 0, *ports, env=os.environ | {"TMPDIR": str(folder)})
    assert demo.returncode == 0
    assert "RAM" not in demo.stdout + demo.stderr
