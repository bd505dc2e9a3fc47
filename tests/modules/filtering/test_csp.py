import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as LDA
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from main.support.errors import InputError
from modules.filtering.csp import CSP, FilterBankCSP
from modules.filtering.robust_csp import RobustCSP, Scatter, deflated_filters


def toy(classes=2):
    X, y = np.random.default_rng(0).normal(size=(36, 6, 160)), np.arange(36) % classes
    X[np.arange(36), y] *= 3
    return X, y


def score(csp, X, y):
    return cross_val_score(make_pipeline(csp, LDA()), X, y, cv=3, error_score="raise").mean()


def test_cortex_filters(shared_data):
    X = np.fromfile(shared_data / "cortex/calib_20x160x8.float32", "<f4").reshape(20, 160, 8)
    theirs = np.fromfile(shared_data / "cortex/csp_8ch.cortex_state", "<f4")[6:].reshape(8, 4)
    ours = CSP().fit(X.swapaxes(1, 2), np.arange(20) // 10).filters_
    np.testing.assert_allclose(ours * np.sign((ours * theirs).sum(0)), theirs, atol=1e-5)


def test_agrees_with_mne(shared_data):
    with mne.use_log_level("error"):
        paths = [shared_data / f"physionet/S007/S007R{run:02}.edf" for run in (4, 8, 12)]
        raw = mne.concatenate_raws([mne.io.read_raw_edf(path, preload=True) for path in paths])
        events, _ = mne.events_from_annotations(raw.filter(8, 30), {"T1": 1, "T2": 2})
        epochs = mne.Epochs(raw, events, tmin=0.5, tmax=3.5, baseline=None, preload=True)
        X, y = epochs.get_data(units="uV"), epochs.events[:, 2]
        theirs = mne.decoding.CSP(4, component_order="alternate")
        assert abs(score(CSP(), X, y) - score(theirs, X, y)) <= 0.02
        expected = theirs.fit(X, y).filters_[:4]
    cosines = expected @ (ours := CSP().fit(X, y).filters_) / np.linalg.norm(ours, axis=0)
    assert abs(cosines.T / np.linalg.norm(expected, axis=1)).max(axis=0).min() > 1 - 1e-6


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.permutations(range(36)), st.sets(st.integers(1, 35)), st.sampled_from([2, 3]))
def test_any_batching(order, cuts, classes):
    (X, y), csp = toy(classes), CSP()
    X += np.arange(36)[:, None, None] / 9
    for batch in np.split(np.array(order), sorted(cuts)):
        csp.partial_fit(X[batch], y[batch], classes=range(classes))
    np.testing.assert_allclose(csp.fit().filters_, CSP().fit(X, y).filters_, atol=1e-9)


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(
    "csp", [CSP(), CSP(shrinkage=0.2), RobustCSP(), FilterBankCSP(160, [(8, 20), (20, 40)])]
)
def test_pipelines_with_low_rank_a_flat_channel_and_nans(csp, classes):
    X, y = toy(classes)
    X[:, :5] -= X[:, :5].mean(axis=1, keepdims=True)
    X[:, 5], X[3, :, 7] = 40, np.nan
    assert score(csp, X.astype(np.float32), y) > 0.9


def test_selection_and_refusals():
    X, y = toy()
    distances = abs(CSP(n_select=5).fit(X, y).eigenvalues_ - 0.5)
    assert len(distances) == 5 and (np.diff(distances) <= 0).all()
    csp = CSP(crit_select=0.3, log=False).fit(X, y)
    np.testing.assert_allclose(csp.transform(X), (csp.filters_.T @ X).var(axis=2))
    assert len(csp.eigenvalues_) == 2
    with pytest.raises(InputError, match="name them all"):
        csp.partial_fit(X, y + 1)
    with pytest.raises(InputError, match=r"6 channels.*have 5"):
        csp.transform(X[:, :5])
    with pytest.raises(InputError, match="no data"):
        csp.clear().fit()
    for estimator in (CSP(), RobustCSP()):
        with pytest.raises(InputError, match="two classes"):
            estimator.fit(X, 0 * y)
    with pytest.warns(UserWarning, match="capped"):
        assert RobustCSP(delta=100).fit(X, y).ratios_.max() < 1


def test_robust_reference_quotients(shared_data):
    with np.load(shared_data / "cortex/robust_csp_delta1.npz") as stored:
        a, b = Scatter.of(stored["cov_a"], 10), Scatter.of(stored["cov_b"], 10)
        for pair, name in (((a, b), "q_a"), ((b, a), "q_b")):
            assert abs(deflated_filters(*pair, 1.0, 1)[0].ratio - stored[name]) < 1e-6


def synthetic(rng, mixing, noise):
    y, variances = np.arange(100) % 2, np.ones((100, 10, 1))
    variances[:, :2, 0] = np.array([(1.8, 0.6), (0.2, 1.4)])[y]
    sources = np.sqrt(variances) * rng.normal(size=(100, 10, 200))
    return mixing @ sources + np.sqrt(noise) * rng.normal(size=(100, 1, 200)), y


@pytest.mark.filterwarnings("ignore:delta was capped")
def test_robust_resists_noise_that_grows_after_training():
    scores = []
    for rng in map(np.random.default_rng, range(20)):
        mixing = np.linalg.qr(rng.normal(size=(10, 10)))[0]
        training, test = synthetic(rng, mixing, 2), synthetic(rng, mixing, 30)
        methods = CSP(2), RobustCSP(2, delta=2), RobustCSP(2, delta=2, normalize=False)
        scores.append([make_pipeline(csp, LDA()).fit(*training).score(*test) for csp in methods])
    plain, normalized, robust = np.mean(scores, axis=0)
    assert min(normalized, robust) >= 0.85
    assert 1 - robust < (1 - plain) / 2
