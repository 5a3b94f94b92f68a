"""The bundle. The slow test needs the package index that pip is set up with."""

import tarfile
from pathlib import Path

import pytest

from deploy._installer import release
from deploy._installer.manifest import python_version, verify
from deploy._installer.system import System, run
from deploy.bundle import make_bundle, pack
from gateway import __version__
from tests.support.machine import ARCH, hollow_bundle


def test_the_same_files_give_the_same_bundle(tmp_path):
    for name in ("a", "b"):
        pack(hollow_bundle(tmp_path / name / "files", "1"), tmp_path / name / "bundle.tar")
    assert (tmp_path / "a/bundle.tar").read_bytes() == (tmp_path / "b/bundle.tar").read_bytes()
    with tarfile.open(tmp_path / "a/bundle.tar") as archive:
        assert archive.getmember("bundle/gridkeel-admin").mode == 0o755


@pytest.mark.slow
@pytest.mark.timeout(1200)
@pytest.mark.parametrize(("role", "trains"), [("gateway", False), ("gateway", True), ("host", False)])
def test_a_real_bundle_installs_from_its_own_wheels(tmp_path, role, trains):
    packed = make_bundle(Path(__file__).parents[2], tmp_path, ARCH, [python_version()], role, trains)
    run("tar", "-xf", packed, "-C", tmp_path)
    bundle = packed.with_suffix("")
    built = release.build_release(System(tmp_path / "root"), bundle, verify(bundle))
    assert __version__ in run(built.gridkeel, "--version")
    assert bool(list(built.folder.glob("venv/lib/*/site-packages/sklearn"))) == (role == "host" or trains)
