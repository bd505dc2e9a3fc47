"""Nothing that the first release made public may go away. Anything may be added."""

import json

import pytest

from tests.released_interface import _signature, describe, losses
from tests.support import ROOT


def test_the_released_interface_is_all_there():
    released = json.loads((ROOT / "tests/stored/v1/interface.json").read_text(encoding="utf-8"))
    assert list(losses(released, describe())) == []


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
