"""Boards that cannot be imitated on a port, with rows made as BrainFlow's source makes them."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from modules.acquisition.openbci.board import BoardConnection, BoardSettings
from modules.acquisition.openbci.counter import SampleCounter
from modules.brainflow_boards import board_layout


def pairs(numbers):
    return [(number, 2) for number in numbers]


def singles(numbers):
    return [(number, 1) for number in numbers]


MUSE = [(number % 2**16, 12) for number in range(65_400, 66_400)]
# One turn of each board's packets, as (its number, its rows).
TURNS = [
    ("muse_2", MUSE),
    ("muse_s_bled", MUSE),
    ("ganglion", [(0, 1), *pairs(range(1, 101))]),
    ("ganglion", [(0, 1), *pairs(range(101, 201))]),
    ("ganglion_native", pairs(range(100))),
    ("ganglion_native", pairs(range(100, 200))),
    ("cyton_wifi", singles(range(256))),
    ("cyton_daisy_wifi", singles(range(256))),
    ("cyton_daisy_wifi", singles(range(0, 256, 2))),
    ("ganglion_wifi", singles(range(200))),
    ("ganglion_wifi", singles(range(201))),
    ("ganglion_wifi", singles(range(256))),
]


def numbers_after_losing(name, turn, lost, packets=1000):
    """Return the numbers that the rows are given, and their true ones."""
    layout, board = board_layout(name), BoardConnection(BoardSettings(name))
    counter = SampleCounter(board.rate_hz, board.counter_step, board.counter_period)
    sent, true, clock, heard_s = 0, [], [], 1000.0
    for index in range(packets):
        number, rows = turn[index % len(turn)]
        sent += rows
        if index in lost:
            continue
        true += range(sent - rows, sent)
        now_s = 1000 + math.ceil(sent / board.rate_hz / 0.02) * 0.02
        data = np.zeros((layout.row_count, rows))
        data[layout.counter_row] = number
        data[layout.time_row] = np.linspace(heard_s, now_s, rows + 1)[1:]
        board._shim, heard_s = SimpleNamespace(get_board_data=data.copy), now_s
        counter.add(*board.read()[1:])
        clock.append(counter.take(now_s))
    clock = np.concatenate([*clock, counter.take(math.inf)])
    assert not clock[:, 1].any()
    return clock[:, 0].tolist(), true


@pytest.mark.parametrize("lost", [(), (5, 303, *range(390, 420), 511, 513, 605, 707, 708)])
@pytest.mark.parametrize(("board", "turn"), TURNS)
def test_every_lost_packet_is_counted_and_none_is_invented(board, turn, lost):
    numbers, true = numbers_after_losing(board, turn, lost)
    assert numbers == true


@pytest.mark.parametrize(
    ("board", "turn", "lost"),
    [(*TURNS[0], 70), (*TURNS[4], 330), (*TURNS[6], 2100), (*TURNS[7], 1500)],
)
def test_an_outage_of_seconds_is_counted_exactly(board, turn, lost):
    numbers, true = numbers_after_losing(board, turn, range(600, 600 + lost), 1500 + lost)
    assert numbers == true
