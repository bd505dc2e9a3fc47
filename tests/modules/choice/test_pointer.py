import pytest
from hypothesis import given
from hypothesis import strategies as st

from modules.choice.menu import BOARD, UNDO
from modules.choice.pointer import Pointer

shares = st.floats(0, 1)


@given(shares, shares, st.lists(st.integers(1, 9), max_size=5))
def test_any_place_is_reached_after_any_mistakes(x, y, mistakes):
    menu = Pointer()
    goal = menu.check_goal(f"{x},{y}")
    for cell in mistakes:
        assert menu.press(str(cell)) == []
    actions = []
    for _ in range(10):
        if menu.text != goal:
            name = menu.next_key(goal)
            assert name in [key.name for key in menu.keys()] or menu.can_undo  # noqa: SIM118
            actions += menu.undo() if name == UNDO else menu.press(name)
    assert actions == [{"click": pytest.approx([x, y], abs=0.007)}]
    assert menu.picture == (0, 0, 1, 1)
    assert not menu.can_undo


@pytest.mark.parametrize("index", range(9))
def test_a_cell_leads_to_the_part_of_the_picture_that_it_covers(index):
    menu = Pointer()
    key = menu.keys()[index]
    menu.press(key.name)
    left, top, right, bottom = menu.picture
    assert (left + right) / 2 == pytest.approx(0.5 + (key.box[0] - BOARD[0]) / BOARD[2])
    assert (top + bottom) / 2 == pytest.approx(0.5 - (key.box[1] - BOARD[1]) / BOARD[3])


@pytest.mark.parametrize("goal", ["hello", "0.5", "300,200", "nan,0", "0,0,0"])
def test_a_goal_that_is_no_place_is_refused(goal):
    with pytest.raises(ValueError, match="X,Y"):
        Pointer().check_goal(goal)
