import numpy as np
import pytest

from main.api import Context, MismatchError, ValueSpec
from main.harness import Harness
from main.signals import Signal
from modules.labels import CLASSES
from modules.task.center_out_module import CenterOut
from modules.task.pursuit_module import Pursuit


def steered(task, directions):
    return Harness(task, cursor_step=ValueSpec((2,), info={"directions": list(directions)}))


@pytest.mark.parametrize(
    ("directions", "axis", "along"),
    [
        (CLASSES, "auto", [1, 0]),
        (CLASSES, "vertical", [0, 1]),
        (("up", "down"), "auto", [0, 1]),
        (("left", "up", "down"), "auto", [0, 1]),
    ],
)
def test_two_targets_and_the_cursor_keep_to_one_axis(directions, axis, along):
    harness = steered(CenterOut(targets=2, axis=axis), directions)
    ends = np.outer([1, -1], along)
    np.testing.assert_allclose(harness.module.decoded_pos.spec.info["targets"], 0.7 * ends)
    np.testing.assert_allclose(harness.step(cursor_step=(0.25, 0.25))["decoded_pos"], ends[0] / 4)


@pytest.mark.parametrize(
    ("directions", "params", "message"),
    [
        (("right", "left"), {}, "only right and left.*needs up or down. Use --set targets=2,"),
        (("right", "left", "up"), {"targets": 8}, "needs down"),
        (("up", "down"), {"targets": 2, "axis": "horizontal"}, "Use --set axis=auto,"),
        (("up", "down"), {"targets": 2, "random_targets": True}, "random_targets=false"),
        (("right",), {"targets": 2}, "needs left.*allow_unreachable=true"),
    ],
)
def test_targets_out_of_reach_are_refused_with_a_way_out(directions, params, message):
    with pytest.raises(MismatchError, match=message):
        steered(CenterOut(**params), directions)
    steered(CenterOut(allow_unreachable=True, **params), directions)


@pytest.mark.parametrize(("directions", "axis"), [(("right",), "auto"), (("up", "down"), "both")])
def test_pursuit_out_of_reach_is_refused(directions, axis):
    with pytest.raises(MismatchError, match="both directions of an axis"):
        steered(Pursuit(axis=axis), directions)


def test_pursuit_keeps_to_the_decoders_axis():
    harness = steered(Pursuit(), ("up", "down"))
    last = [harness.step(cursor_step=(0.1, 0.1)) for _ in range(100)][-1]
    assert last["decoded_pos"].tolist() == [0, 1]
    assert last["target_pos"][0] == 0 != last["target_pos"][1]


@pytest.mark.parametrize(("directions", "count"), [(CLASSES, 8), (("right", "left", "up"), 2)])
def test_auto_offers_the_targets_that_the_patches_can_steer_to(directions, count):
    decoded = ValueSpec((4,), info={"flicker_hz": dict.fromkeys(directions, 13.0)})
    context = Context(signals={"decoded": Signal(decoded)})
    harness = steered(CenterOut(context, targets="auto"), directions)
    assert len(harness.module.decoded_pos.spec.info["targets"]) == count
    if count == 2:
        with pytest.raises(MismatchError, match="targets=2, or give flicker_hz all four"):
            steered(CenterOut(context, targets=8), directions)
