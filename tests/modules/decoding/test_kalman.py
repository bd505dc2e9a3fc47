from itertools import cycle, islice

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from main.support.errors import InputError
from modules.decoding.adaptation import Intention
from modules.decoding.kalman import UPDATES_PER_INVERSION, KalmanFilter
from modules.decoding.kalman_fit import fit_kalman
from modules.decoding.kalman_state import checked, load_kalman, transition
from scripts.benchmarks.peers.numpy_kalman import NumpyKalman


def labelled(size=16, classes=(0, 1, 2, 3), count=600, seed=0):
    means = np.random.default_rng(99).normal(size=(4, size))
    rng = np.random.default_rng(seed)
    labels = rng.choice(classes, count)
    return means[labels] + 0.5 * rng.normal(size=(count, size)), labels


def one_hot(label):
    return np.array([[0, 0, *np.eye(4)[label], 1]])


def accuracy(kalman, hidden, labels):
    right = 0
    for z, label in zip(hidden, labels, strict=True):
        for _ in range(5):
            assert kalman.decode(z)
        right += kalman.state[2:6].argmax() == label
    return right / len(labels)


def test_reproduces_raspys_trace(shared_data):
    with np.load(shared_data / "raspy/kf_trace.npz") as file:
        trace = dict(file)
    kalman = KalmanFilter(load_kalman(shared_data / "raspy/init_kf.npz"), max_speed=np.inf)
    for z, expected in zip(trace["z"], trace["decoded"], strict=True):
        kalman.decode(z)
        assert_allclose(kalman.state, expected, rtol=0, atol=1e-9)
    for intended, z in zip(trace["intended"], trace["z"], strict=True):
        kalman.adapt(intended[None], z, float(trace["lam"]))
    kalman.commit()
    ours = {"C": kalman.C, "Q": kalman.Q, "K": kalman.M2, "M1": kalman.M1, "EBS": kalman.weight}
    for name, value in ours.items():
        assert_allclose(value, trace[name], rtol=0, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("size", [1, 3, 16, 40])
@pytest.mark.parametrize("mode", ["vector", "split"])
@pytest.mark.parametrize("classes", [(0, 1, 2, 3), (2, 3)])
def test_adaptation_follows_the_formulas(size, mode, classes):
    arrays = fit_kalman(*labelled(size, classes), 0.1)
    kalman, oracle, intention = KalmanFilter(arrays), NumpyKalman(arrays), Intention(mode)
    rng = np.random.default_rng(1)
    for z in labelled(size, count=250, seed=1)[0]:
        intention.aim(np.zeros(2), rng.normal(0, 0.3, 2))
        kalman.adapt(intention.states, z, 0.999, intention.weights)
        oracle.adapt(intention.states, z, 0.999, intention.weights)
    ours = kalman.arrays()
    expected = {"R": oracle.R, "S": oracle.S, "T": oracle.T, "S_k": oracle.P, "K_k": oracle.K}
    for key, value in {**expected, "EBS": oracle.weight}.items():
        assert_allclose(ours[key], value, rtol=0, atol=1e-7, err_msg=key)
    assert_allclose(kalman.T_inverse @ oracle.T, np.eye(size), atol=1e-9)


def test_fit_gives_class_means_and_a_settled_gain():
    hidden, labels = labelled()
    arrays = fit_kalman(hidden, labels, 0.1, dt=0.02)
    assert arrays["EBS"] == len(labels)
    assert_array_equal(np.diag(arrays["W"]), [0, 0, 0.1, 0.1, 0.1, 0.1, 0])
    for label in range(4):
        expected = hidden[labels == label].mean(axis=0)
        assert_allclose(KalmanFilter(arrays).C @ one_hot(label)[0], expected)
    oracle = NumpyKalman({**arrays, "S_k": np.zeros((7, 7))})
    for _ in range(500):
        oracle.riccati()
    assert_allclose(arrays["K_k"], oracle.K, atol=1e-7)


def test_transition_equals_raspys(shared_data):
    assert_allclose(transition(0.05), load_kalman(shared_data / "raspy/init_kf.npz")["A"])


@pytest.mark.parametrize(
    "spoil",
    [
        lambda z: np.c_[z, np.zeros((len(z), 2))],
        lambda z: np.c_[-np.ones((len(z), 3)), z],
        lambda z: np.c_[z, z[:, :2], z[:, 0] - z[:, 1]],
    ],
    ids=["zero", "saturated", "copied"],
)
@pytest.mark.parametrize("mode", ["vector", "split"])
def test_units_without_noise_do_no_harm(spoil, mode):
    hidden, labels = labelled()
    kalman = KalmanFilter(fit_kalman(spoil(hidden), labels, 0.1))
    fresh, fresh_labels = labelled(count=100, seed=2)
    assert accuracy(kalman, spoil(fresh), fresh_labels) > 0.95
    intention, rng = Intention(mode), np.random.default_rng(0)
    directions = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
    for z, label in zip(spoil(np.tile(hidden, (5, 1))), np.tile(labels, 5), strict=True):
        intention.aim(np.zeros(2), directions[label] * rng.uniform(0.1, 1))
        kalman.adapt(intention.states, z, 0.99, intention.weights)
    kalman.commit()
    assert accuracy(kalman, spoil(fresh), fresh_labels) > 0.95
    assert np.abs(kalman.M2).max() < 1
    KalmanFilter(kalman.arrays())


def test_a_wholly_dead_network_leaves_the_cursor_still():
    kalman = KalmanFilter(fit_kalman(np.zeros((40, 16)), np.arange(40) % 4, 0.1))
    assert kalman.decode(np.ones(16))
    assert_array_equal(kalman.state, [0, 0, 0, 0, 0, 0, 1])


@pytest.mark.parametrize(("classes", "axis"), [((0, 1), 0), ((2, 3), 1)])
def test_two_classes_move_the_cursor_on_one_axis(classes, axis):
    hidden, labels = labelled(classes=classes)
    kalman = KalmanFilter(fit_kalman(hidden, labels, 0.1))
    for z in hidden[labels == classes[0]][:40]:
        kalman.decode(z)
    assert kalman.state[axis] > 0.5
    assert kalman.state[1 - axis] == 0


def test_adaptation_recovers_from_a_changed_signal_but_only_once_committed():
    hidden, labels = labelled(count=2000)
    kalman = KalmanFilter(fit_kalman(hidden, labels, 0.1))
    for z, label in zip(-hidden, labels, strict=True):
        kalman.adapt(one_hot(label), z, 0.99)
    fresh, fresh_labels = labelled(count=100, seed=2)
    assert accuracy(kalman, -fresh, fresh_labels) < 0.3
    kalman.commit()
    assert accuracy(kalman, -fresh, fresh_labels) > 0.95
    assert_allclose(kalman.T_inverse @ kalman.arrays()["T"], np.eye(16), atol=1e-9)


def test_speed_is_limited():
    hidden, labels = labelled()
    kalman = KalmanFilter(fit_kalman(hidden, labels, 0.1))
    kalman.decode(100 * hidden[0])
    assert np.abs(kalman.state[2:6]).sum() == pytest.approx(1)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_finite_change_nothing(bad):
    hidden, labels = labelled()
    kalman = KalmanFilter(fit_kalman(hidden, labels, 0.1))
    kalman.decode(hidden[0])
    state, arrays = kalman.state.copy(), kalman.arrays()
    hidden[1, 5] = bad
    assert not kalman.decode(hidden[1])
    assert not kalman.adapt(one_hot(0), hidden[1], 0.9)
    assert not kalman.adapt(np.full((1, 7), bad), hidden[0], 0.9)
    assert_array_equal(kalman.state, state)
    np.testing.assert_equal(kalman.arrays(), arrays)


@pytest.mark.parametrize(
    ("hidden", "labels", "noise"),
    [
        (np.ones((0, 4)), [], 0.1),
        (np.ones((2, 4)), [0], 0.1),
        (np.ones((2, 4)), [0, -1], 0.1),
        (np.full((2, 4), np.nan), [0, 1], 0.1),
        (np.ones((2, 4)), [0, 1], np.nan),
    ],
)
def test_fit_refuses_bad_input(hidden, labels, noise):
    with pytest.raises(InputError, match="Kalman fit"):
        fit_kalman(hidden, labels, noise)


def test_a_million_updates_leave_it_finite_and_the_inverse_right():
    hidden, labels = labelled(count=5000)
    kalman, states = KalmanFilter(fit_kalman(hidden, labels, 0.1)), [one_hot(n) for n in range(4)]
    samples = [(states[label], z) for z, label in zip(hidden, labels, strict=True)]
    # The inverse is at its oldest just before it would be derived afresh.
    for intended, z in islice(cycle(samples), 1_000_000 + UPDATES_PER_INVERSION - 1):
        kalman.adapt(intended, z, 0.5 ** (0.05 / 2000))
    kalman.commit()
    arrays = checked(kalman.arrays())
    assert np.isfinite(kalman.M1).all() and np.isfinite(kalman.M2).all()
    assert_allclose(kalman.T_inverse @ arrays["T"], np.eye(16), atol=1e-9)
    assert kalman.weight == pytest.approx(1 / (1 - 0.5 ** (0.05 / 2000)))
    assert accuracy(kalman, *labelled(seed=1)) > 0.95
