from dataclasses import replace

import numpy as np
import pytest

from SJtools.copilot.decoders import MOVES, REST, StandIn, Users
from SJtools.copilot.settings import live_task, ring_layout

N = 300


def test_users_turn_late_and_half_of_them_choose_either_axis():
    users, known = Users(live_task(), 4000, np.random.default_rng(0)), np.ones(4, bool)
    users.replace(np.arange(4000))

    def shares_after(ticks, offset):
        for _ in range(ticks):
            users.look(np.tile(offset, (4000, 1)), known)
        return np.bincount(users.intended[~users.resting], minlength=5) / (~users.resting).sum()

    np.testing.assert_allclose(shares_after(30, (0.6, 0.2)), [7 / 8, 0, 1 / 8, 0, 0], atol=0.02)
    assert shares_after(6, (-0.6, 0))[1] == 0
    assert shares_after(18, (-0.6, 0))[1] == 1
    assert users.resting.any() and (users.intended[users.resting] == REST).all()


def test_decoders_differ_in_skill_are_too_sure_and_err_for_seconds():
    decoder, said = StandIn(live_task(), N, np.random.default_rng(0)), []
    for move in np.tile(MOVES, (2, 1)):
        for tick in range(100):
            velocity = decoder.decode(np.tile(move, (N, 1)), np.zeros(N, bool))
            said += [decoder.probabilities] * (tick >= 50)
    said = np.reshape(said, (2, 4, 50, N, 4))
    right = said.argmax(axis=-1) == np.arange(4)[:, None, None]
    weak, strong = np.percentile(right.mean(axis=(0, 1, 2)), [5, 95])
    assert 0.25 < weak < 0.42 and 0.75 < strong < 0.92
    assert said.max(axis=-1).mean() > right.mean() + 0.03
    assert said[:, :2, ..., 2].mean() > said[:, :2, ..., 3].mean() + 0.03
    # The difference between the two rounds is free of each user's bias. Windows 1.5 s apart
    # share no samples, so only lasting noise relates them.
    noise = np.diff(np.log(said[..., 0] / said[..., 1]), axis=0)[0]
    assert np.corrcoef(noise[:, 30:].ravel(), noise[:, :-30].ravel())[0, 1] > 0.1
    assert (np.abs(velocity).sum(axis=1) <= decoder.moving + 1e-12).all()


def test_a_decoder_of_two_classes_moves_along_their_axis():
    settings = replace(live_task(), layout=ring_layout(2, 0.7, "vertical"), two_classes=True)
    decoder = StandIn(settings, N, np.random.default_rng(0))
    for _ in range(60):
        velocity = decoder.decode(np.tile([0.7, -0.1], (N, 1)), np.zeros(N, bool))
    assert decoder.classes == ("up", "down") and not velocity[:, 0].any()
    assert decoder.probabilities[:, 2:].sum(axis=1) == pytest.approx(1)
    assert velocity[:, 1].mean() < -0.2
