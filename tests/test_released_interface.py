"""What the last release's manual shows stays, unless it went on purpose. Anything may be added."""

import json

import pytest

from tests.released_interface import _signature, describe, documented, losses, printed_keys
from tests.support import ROOT, write

RELEASED = json.loads((ROOT / "tests/stored/interface.json").read_text(encoding="utf-8"))
# CHANGELOG.md gives the upgrade step for each.
GONE_ON_PURPOSE = {
    "/modules/copilot/params/catch_up_s is gone",
    "/modules/iir_filter/inputs/link_status is gone",
    "/modules/kalman_filter/params/catch_up_s is gone",
    "/modules/lsl_outlet/params/scope/machine is gone",
    "/modules/signal_check/inputs/link_status is gone",
    "/modules/signal_check/params/wait_if_all_railed is gone",
    "/python/main.api/param/stored_default is gone",
}


def test_the_released_interface_is_all_there():
    released = {part: names for part, names in RELEASED.items() if part != "json"}
    assert set(losses(released, describe())) == GONE_ON_PURPOSE


def test_the_released_json_keys_are_all_printed(tmp_path):
    assert list(losses(RELEASED["json"], printed_keys(tmp_path))) == []


def test_only_what_the_manual_shows_is_frozen(tmp_path):
    write(tmp_path / "README.md", "Use `Box(size)`, `Box.open()` and `box --lid`. It is shut.")
    box = {"()": _signature(lambda size: 0), "size": None, "open": {}, "shut": {}}
    whole = {"python": {"boxes": {"Box": box}}, "commands": {"box": {"--lid": None, "--l": None}}}
    kept = documented({part: {} for part in RELEASED} | whole, tmp_path)
    assert list(kept["python"]["boxes"]["Box"]) == ["()", "size", "open"]
    assert kept["commands"] == {"box": {"--lid": None}}


@pytest.mark.parametrize(
    ("changed", "lost"),
    [
        (lambda a, b=1, new=2, *, c=3, newer=4: 0, []),
        (lambda a=0, b=1, c=3: 0, []),
        (lambda a, b=1: 0, ["/c is gone"]),
        (lambda a, new=2, b=1, *, c=3: 0, ["/b/position 1 is gone"]),
        (lambda a, /, b=1, *, c=3: 0, ["/a/by name is gone"]),
        (lambda a, b, *, c=3: 0, ["/b is now required"]),
        (lambda a, b=1, *, c=3, new: 0, ["/new is now required"]),
    ],
)
def test_only_a_change_that_breaks_a_caller_is_a_loss(changed, lost):
    assert list(losses(_signature(lambda a, b=1, *, c=3: 0), _signature(changed))) == lost
