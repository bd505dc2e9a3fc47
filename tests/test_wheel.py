"""The wheel, installed with no extras and read-only, used from a folder that has our names."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import venv
from dataclasses import dataclass
from importlib.metadata import PathDistribution, distribution
from pathlib import Path
from zipfile import Path as ZipPath
from zipfile import ZipFile

import pytest
from packaging.requirements import Requirement

from tests.support import ROOT, write

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs links and POSIX permissions")

PACKAGES = ("main", "modules", "Offline_EEGNet", "SJtools", "scripts")
CHECKOUT_TOOLS = {
    "scripts/bootstrap.py",
    "scripts/chaos.py",
    "scripts/tested_versions.txt",
}
MOUNT_READ_ONLY = 'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && exec "$@"'


@dataclass
class Installation:
    prefix: Path
    lab: Path
    home: Path
    temporary: Path

    def run(self, program, *words, status=0):
        # Permissions do not stop root.
        guard = ["unshare", "--mount", "sh", "-c", MOUNT_READ_ONLY, self.prefix]
        done = subprocess.run(
            [*(guard if os.geteuid() == 0 else ()), self.prefix / "bin" / program, *words],
            cwd=self.lab,
            env={"PATH": os.environ["PATH"], "HOME": self.home, "TMPDIR": self.temporary},
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stderr
        return done


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the source archive, so that a file which either leaves out is missed."""
    folder = tmp_path_factory.mktemp("dist")
    build = [sys.executable, "-m", "hatchling", "build", "--directory", folder, "--target"]
    subprocess.run([*build, "sdist"], cwd=ROOT, check=True)
    subprocess.run(["tar", "-xf", *folder.glob("*.tar.gz")], cwd=folder, check=True)
    subprocess.run([*build, "wheel"], cwd=next(folder.glob("*/pyproject.toml")).parent, check=True)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    if os.geteuid() == 0 and not os.environ.get("CI") and not can_mount():
        pytest.skip("root cannot be kept from writing here")
    prefix, lab, home, temporary = map(tmp_path_factory.mktemp, ("env", "lab", "home", "long" * 30))
    venv.create(prefix, symlinks=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": prefix}))
    # Links spare us a download. Whether they are enough is for pip to say, with no index to ask.
    with ZipFile(wheel) as archive:
        (metadata,) = (part for part in ZipPath(archive).iterdir() if part.name.endswith("-info"))
        link_dependencies(PathDistribution(metadata), site)
    pip = [sys.executable, "-m", "pip", "--python", prefix / "bin" / "python", "--isolated"]
    subprocess.run([*pip, "install", "--quiet", "--no-index", wheel], check=True)
    for name in ("main.py", "modules/__init__.py", "scripts/__init__.py", "signal.py"):
        write(lab / name, f"raise SystemExit('The {name} of the lab was imported.')")
    folders = [Path(folder) for folder, _, _ in os.walk(prefix)]
    for folder in folders:
        folder.chmod(0o555)
    yield Installation(prefix, lab, home, temporary)
    for folder in folders:
        folder.chmod(0o755)


def can_mount():
    return shutil.which("unshare") and not subprocess.call(["unshare", "--mount", "true"])


def link_dependencies(package, site, extras=()):
    """Link what `package` declares, and what that declares, from this environment into `site`."""
    for needed in map(Requirement, package.requires or ()):
        if needed.marker and not any(needed.marker.evaluate({"extra": e}) for e in ("", *extras)):
            continue
        found = distribution(needed.name)
        tops = {file.parts[0] for file in found.files} - {"..", "__pycache__"}
        missing = [top for top in tops if not (site / top).exists()]
        for top in missing:
            (site / top).symlink_to(found.locate_file(top))
        if missing or needed.extras:
            link_dependencies(found, site, needed.extras)


def files_under(*folders):
    found = (path.relative_to(ROOT) for folder in folders for path in (ROOT / folder).rglob("*"))
    kept = (path for path in found if "__pycache__" not in path.parts and (ROOT / path).is_file())
    return {path.as_posix() for path in kept if "data/raspy/" not in path.as_posix()}


def test_it_holds_the_packages_the_models_and_the_demo_and_nothing_else(wheel):
    with ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    bundled = {f"main/_bundled/{name}" for name in files_under("models", "data/demo")}
    packaged = {name.removeprefix("scripts/api/") for name in files_under(*PACKAGES)}
    assert held == (packaged - CHECKOUT_TOOLS) | bundled
    assert "synaptick/py.typed" in held


def test_the_environment_is_read_only_and_has_neither_extras_nor_the_checkout(installed):
    probe = """
import importlib.util, os, sys, main
assert main.__file__.startswith(sys.prefix)
assert not os.access(main.__path__[0], os.W_OK)
for name in ("torch", "pyriemann", "gymnasium", "pylsl", "edfio", "dask", "psutil", "tests"):
    assert importlib.util.find_spec(name) is None, name
"""
    installed.run("python", "-I", "-c", probe)


def test_the_first_demo_on_a_machine_replays_from_the_kernels_that_it_cached(installed):
    def kernels():
        return {path: path.stat().st_mtime_ns for path in installed.home.rglob("*.nbc")}

    demo = installed.run("synaptick", "demo", "--fast", "--seconds", "20", "--json")
    first, cached = json.loads(demo.stdout), kernels()
    assert first["status"] == "completed" and first["hits"] > 0
    session = installed.lab / first["session"]
    assert session.is_relative_to(installed.lab / "data" / "raspy")
    replay = installed.run("synaptick", "replay", session, "--inline", "--json")
    assert json.loads(replay.stdout)["identical"]
    assert cached and kernels() == cached


def test_import_synaptick_runs_processes_beside_a_labs_own_files(installed):
    script = """
import sys
sys.path.insert(0, "")  # As a notebook does, once the standard library's signal is imported.
import synaptick
assert synaptick.__file__.startswith(sys.prefix)
print(synaptick.run({"modules": {"logger": {}}}, seconds=1, fast=True).status)
"""
    assert installed.run("python", "-I", "-c", f"import signal{script}").stdout == "completed\n"


def test_an_editable_install_has_the_checkout_and_the_package_on_its_path(tmp_path):
    build = f"from hatchling.build import build_editable; build_editable({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", build], cwd=ROOT, check=True)
    with ZipFile(next(tmp_path.glob("*.whl"))) as archive:
        (paths,) = (archive.read(name) for name in archive.namelist() if name.endswith(".pth"))
    assert set(map(Path, paths.decode().splitlines())) == {ROOT, ROOT / "scripts/api"}


def test_python_dash_m_finds_our_packages_and_a_missing_extra_names_its_own(installed):
    refusal = installed.run("python", "-m", "SJtools.copilot.train", status=2).stderr
    python, *words = shlex.split(refusal.partition("Install the extra 'train' with: ")[2])
    assert Path(python) == installed.prefix / "bin" / "python"
    assert words[:3] == ["-m", "pip", "install"]
    names = {Requirement(word).name for word in words[3:]}
    assert names == {"gymnasium", "pyriemann", "sb3-contrib", "stable-baselines3", "torch"}


def test_the_workers_of_a_sweep_import_nothing_from_the_working_directory(installed, shared_data):
    run = shared_data / "physionet" / "S007" / "S007R03.edf"
    shutil.copy(run, installed.lab / "run.edf")
    recordings = [{"path": "run.edf", "events": {"T1": "left", "T2": "right"}}]
    config = {"recordings": recordings, "channels": ["C3", "Cz", "C4", "Pz"], "folds": 2}
    write(installed.lab / "subject.yaml", json.dumps(config | {"method": "csp_lda"}))
    sweep = installed.run("synaptick", "sweep", "subject.yaml", "--workers", "1", "--json")
    assert json.loads(sweep.stdout)["ran"] == 2
