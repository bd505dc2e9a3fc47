import subprocess
import sys

import pytest
from scipy import signal

from modules.filtering.designs import designed

BUTTER = signal.butter(4, 40.0, fs=125, output="sos").tobytes()


def butter(edge_hz=40.0):
    return designed("butter", 4, edge_hz, fs=125, output="sos").tobytes()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return tmp_path


def test_the_next_process_gets_scipys_bits_without_importing_it():
    assert butter() == BUTTER
    probe = """
import sys
from modules.filtering.designs import designed
print(designed("butter", 4, 40.0, fs=125, output="sos").tobytes().hex())
assert "scipy.signal" not in sys.modules
"""
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == BUTTER.hex()


def test_another_request_or_version_gets_a_design_of_its_own(folder, monkeypatch):
    assert butter() != butter(40.000001)
    monkeypatch.setattr("scipy.__version__", "99")
    butter()
    assert len(list(folder.iterdir())) == 3


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-8], lambda b: b[:-8] + bytes(8)])
def test_a_damaged_file_is_made_again(folder, damage):
    butter()
    (path,) = folder.iterdir()
    whole = path.read_bytes()
    path.write_bytes(damage(whole))
    assert (butter(), path.read_bytes()) == (BUTTER, whole)


def test_it_needs_no_folder_to_write_to(folder, monkeypatch):
    (folder / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder / "file"))
    assert butter() == BUTTER
