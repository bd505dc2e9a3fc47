import json
import subprocess
import sys
from dataclasses import dataclass
from typing import Annotated

import pytest

from main.support.errors import InputError
from main.support.stored_json import Count, DamagedError, Flag, JsonFormat, Number, StoredAs, Strict

FORMAT = JsonFormat("thing", "Make another.", "synaptick-thing", version=2, max_bytes=4096)


def odd(number):
    if number % 2 == 0:
        raise InputError("It must be odd.")
    return str(number)


@dataclass
class Thing:
    names: dict[str, tuple[str, ...]]
    share: Annotated[float, Strict(ge=0, le=1)] = 0.5
    count: Count = 0
    size: Number = 0.0
    flag: Flag = False
    built: Annotated[str, StoredAs(Count, odd)] = ""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "thing.json"


def test_what_was_written_is_read(path):
    # A file name that is not Unicode reaches Python, and so our files, as a lone surrogate.
    path.write_bytes(
        FORMAT.encode({"names": {"\udcff": ["é", "\udcff"]}, "share": 1, "built": 3, "later": 0})
    )
    expected = Thing({"\udcff": ("é", "\udcff")}, share=1.0, built="3")
    assert FORMAT.load(path, Thing) == expected
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert FORMAT.load(path, Thing) == expected


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"names": {"a": ["x", 3]}}, "item 2 in 'a' in 'names' should be text, not 3"),
        ({"names": {"a": "xy"}}, "'a' in 'names' should be a list, not \"xy\""),
        ({"names": []}, "'names' should be a JSON object"),
        ({"share": 2}, "'share' should be less than or equal to 1, not 2"),
        ({"share": float("nan")}, "'share' should be less than or equal to 1, not NaN"),
        ({"count": "7"}, "'count' should be a whole number, not \"7\""),
        ({"count": True}, "'count' should be a whole number, not true"),
        ({"size": float("inf")}, "'size' should be a finite number, not Infinity"),
        ({"flag": 1}, "'flag' should be true or false, not 1"),
        ({"built": 2}, "'built' is wrong. It must be odd"),
        (None, "'names' is missing"),
    ],
)
def test_a_wrong_value_is_named_with_its_file(path, change, reason):
    path.write_bytes(FORMAT.encode({"names": {}} | change if change else {}))
    with pytest.raises(DamagedError) as refusal:
        FORMAT.load(path, Thing)
    assert str(refusal.value) == f"{path} is damaged: {reason}. Make another."


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('{"format": ', "cut short"),
        ("[" * 200 + "]" * 200, "nested too deeply"),
        ("[" * 4000, "nested too deeply"),
        (" " * 5000, "larger than"),
        ('{"format": "other"}', "does not describe a Synaptick thing"),
    ],
    ids=range(5),
)
def test_a_file_that_is_not_ours_is_refused(path, text, reason):
    path.write_text(text)
    with pytest.raises(DamagedError, match=reason):
        FORMAT.read(path)


def test_an_older_version_opens_and_a_newer_one_is_not_taken_for_damage(path):
    path.write_text(json.dumps(FORMAT.header() | {"format_version": 1}))
    assert FORMAT.read(path)["format_version"] == 1
    path.write_text(json.dumps(FORMAT.header() | {"format_version": 3}))
    with pytest.raises(InputError, match="Update Synaptick") as refusal:
        FORMAT.read(path)
    assert not isinstance(refusal.value, DamagedError)


def test_declaring_a_schema_does_not_import_pydantic():
    program = (
        "import sys, main.storage.recorded_source, modules.copilot.copilot_module\n"
        "import modules.decoding.decoder_module, modules.filtering.spatial_module\n"
        "sys.exit('pydantic' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
