"""A lab's own estimator or network, from its file to a session that replays."""

import io
import json
import shutil
import zipfile
from dataclasses import replace

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances, Shrinkage
from pyriemann.spatialfilters import CSP
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import StackingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, RobustScaler, StandardScaler
from sklearn.svm import SVC, LinearSVC

from main.harness import Harness
from main.replay import replay_session
from main.run import RunOptions, run_session
from main.session import open_session
from main.signals import StreamSpec
from main.support.errors import InputError, Place
from main.support.yaml_file import Entry
from modules.decoding import methods
from modules.decoding.bundle import DecoderBundle
from modules.decoding.decoder_module import Decoder
from modules.decoding.filter_module import IirFilter
from modules.decoding.methods import classifier
from modules.decoding.own.estimator import dump_estimator, logits_of, open_estimator
from modules.decoding.own.lab_code import Trust
from modules.decoding.own.maker import find_maker
from modules.decoding.own.runner import open_network
from modules.decoding.own.weights import OwnWeights
from Offline_EEGNet import pipeline
from Offline_EEGNet.config import TrainingOptions, load_config
from Offline_EEGNet.data.windows import Windows
from Offline_EEGNet.evaluate.run import evaluate
from Offline_EEGNet.methods.fitting import decode, fit_weights
from Offline_EEGNet.sweep.job import digest_config
from scripts.protocol.step_model import as_settings
from tests.support import ROOT, synaptick, write

RECORDING = ROOT / "data/demo/recording.edf"
RIEMANN = """
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    def make():
        return make_pipeline(Covariances(), TangentSpace(), LogisticRegression())
"""
NETWORK = """
    from torch import nn

    class Power(nn.Linear):
        def forward(self, windows):
            return super().forward(windows.square().mean(dim=2).log())

    def make(classes, channels):
        return Power(channels, classes)
"""
OWN_CLASS = """
    from lab_features import power
    from sklearn.base import BaseEstimator
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import FunctionTransformer
    from sklearn.svm import LinearSVC

    class Picky(BaseEstimator):
        def fit(self, features, labels):
            return self

        def transform(self, features):
            if features.max() > 8:
                raise RuntimeError("too loud")
            return features

    def make(**sizes):
        return make_pipeline(FunctionTransformer(power), Picky(), LinearSVC())
"""
FEATURES = "import numpy as np\ndef power(windows): return np.log(windows.var(axis=2))\n"


@pytest.fixture(scope="module")
def trained(tmp_path_factory, make_labeled):
    """Each kind's result, from rhythms on four of the demo's channels."""
    lab = tmp_path_factory.mktemp("lab")
    labeled = make_labeled(["left", "right", "rest"] * 4, rate_hz=125)
    names = ("C3", "C4", "P3", "P4", "F3")
    labeled = replace(labeled, recording=replace(labeled.recording, channels=names))
    write(lab / "lab_features.py", FEATURES)
    results = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pipeline, "load_labeled", lambda _: [labeled])
        patch.setattr(pipeline.CrossValidation, "score_baselines", lambda *_: {})
        for name, code in {"riemann": RIEMANN, "network": NETWORK, "picky": OWN_CLASS}.items():
            write(lab / f"{name}.py", code)
            config = write(lab / "c.yaml", f"recordings: [{RECORDING}]\nmethod: {name}.py:make")
            settings = ["folds=2", "steps=30", "learning_rate=0.3"]
            results[name] = pipeline.train(load_config(config, settings), lab / name)
    return results


def tones(labels):
    """A window for each label, with more power on the channel of that number."""
    signal = np.random.default_rng(0).normal(size=(len(labels), 125, 5)).astype(np.float32)
    signal[np.arange(len(labels)), :, labels] *= 1.3
    each = np.arange(len(labels))
    return Windows(np.vstack(signal), 125, 125 * each, np.array(labels), each)


def fit(file, windows):
    return fit_weights(windows, TrainingOptions(method=f"{file}:make", steps=5), lambda _: None)


def live(folder, **params):
    eeg = StreamSpec(DecoderBundle.load(folder).channels, 125)
    filtered = Harness(IirFilter(decoder=folder), eeg=eeg).module.filtered.spec
    return Harness(Decoder(decoder=folder, **params), filtered=filtered)


@pytest.mark.parametrize("name", ["riemann", "network", "picky"])
def test_it_learns_directions_and_rest_and_is_calibrated(trained, name):
    result = trained[name]
    assert result.method == f"{name}.py:make"
    assert result.accuracy > 0.9 and result.evaluation.rest_auc > 0.9
    assert DecoderBundle.load(result.decoder).weights.tempering.tolist() != [1, 1, 0]
    assert any("--set trust=picky.py" in text for text in result.warnings) == (name == "picky")
    assert bool(result.evaluation.curves) == (name == "network")


@pytest.mark.parametrize("labels", [[0, 2, 3, 4], [1, 3], [2, 4]])
def test_before_calibration_it_gives_the_estimators_own_probabilities(tmp_path, labels):
    file, windows = write(tmp_path / "lab.py", RIEMANN), tones(labels * 8)
    inputs = windows.take(slice(None)).astype(float)
    oracle = find_maker(f"{file}:make").make().fit(inputs, windows.labels)
    expected = np.zeros((len(inputs), 5))
    expected[:, labels] = oracle.predict_proba(inputs)
    outputs, _, resting = decode(fit(file, windows), windows)
    given_moving = 1 if labels == [2, 4] else 1 - expected[:, 4:]
    np.testing.assert_allclose(outputs, expected[:, :4] / given_moving, atol=1e-5)
    np.testing.assert_allclose(resting, expected[:, 4], atol=1e-5)


@pytest.mark.parametrize("name", ["riemann", "network"])
def test_it_runs_in_processes_without_torch_and_replays(trained, name, tmp_path):
    write(
        tmp_path / "spy.py",
        """
        import sys
        from modules.decoding.decoder_module import Decoder

        class Spy(Decoder):
            def teardown(self):
                print("torch in the loop:", "torch" in sys.modules)
        """,
    )
    spy = "{name: 'spy.py:Spy', params: {decoder: '${decoder}'}}"
    text = f"extends: demo/playback\nmodules: {{decoder_hidden: {spy}}}"
    ran = synaptick(
        *("run", write(tmp_path / "model.yaml", text), "--fast", "--headless", "--seconds", 4),
        *("--set", f"decoder={trained[name].decoder}", "--out", tmp_path / "session"),
    )
    assert ran.returncode == 0, ran.stderr
    assert "torch in the loop: False" in (tmp_path / "session/logfile.log").read_text()
    assert np.ptp(open_session(tmp_path / "session")["task"]["decoded_pos"], axis=0).any()
    options = RunOptions(inline=True, out=tmp_path / "again")
    assert replay_session(tmp_path / "session", options=options).identical


def test_a_labs_class_runs_only_when_named_and_the_session_keeps_it(trained, tmp_path):
    folder, lab = trained["picky"].decoder, tmp_path / "lab"
    with pytest.raises(InputError, match=r"Picky from picky.py.*--set trust=picky.py"):
        live(folder)
    with pytest.raises(InputError, match=r"Picky from picky.py"):
        live(folder, trust=[folder.parent / "riemann.py"], trust_types=["file:picky.py.Picky"])
    write(lab / "lab_features.py", FEATURES)
    settings = [f"decoder={folder}", f"trust={write(lab / 'picky.py', OWN_CLASS)}"]
    assert evaluate(folder, RECORDING, settings[1:]).overall.windows
    options = RunOptions(seconds=3, fast=True, inline=True, headless=True, out=tmp_path / "session")
    assert run_session("demo/playback", settings, options).status == "completed"
    shutil.rmtree(lab)
    again = synaptick("replay", options.out, "--inline", "--json", "--out", tmp_path / "again")
    assert json.loads(again.stdout)["identical"], again.stderr


def test_muted_channels_and_failures_do_not_stop_it(trained, caplog):
    window = tones([0]).take(slice(1))[0]
    riemann = classifier(DecoderBundle.load(trained["riemann"].decoder).weights, 125)
    output, _ = riemann.infer(window * [[1], [1], [0], [0], [1]])
    assert riemann.informed and output.sum() == pytest.approx(1)
    folder = trained["picky"].decoder
    weights = DecoderBundle.load(folder).weights
    picky = classifier(weights.trusting([folder.parent / "picky.py"], ["lab_features.power"]), 125)
    for _ in range(3):
        assert picky.infer(1000 * window)[0].tolist() == [0.5, 0.5, 0, 0] and not picky.informed
    assert caplog.text.count("too loud") == 1 and "picky.py:14" in caplog.text
    assert picky.infer(window)[0][0] != 0.5 and picky.informed


def test_other_versions_and_slowness_are_warnings(trained, tmp_path, caplog, monkeypatch):
    bundle = DecoderBundle.load(trained["network"].decoder)
    facts = replace(bundle.weights.facts, versions={"onnxruntime": "0.1"})
    replace(bundle, weights=OwnWeights.of(bundle.weights.model.tobytes(), facts)).save(tmp_path)
    clock = type("Clock", (), {"perf_counter": iter(np.arange(99) * 0.062).__next__})
    monkeypatch.setattr(methods, "time", clock)
    live(tmp_path)
    assert "onnxruntime 0.1 (here " in caplog.text
    assert "takes 62 ms" in caplog.text and "--set dt=130000" in caplog.text
    assert not methods.speed_warnings(bundle.weights, 125, 0.13)


def repacked(archive, edit=lambda schema: schema, compression=zipfile.ZIP_STORED):
    with (
        zipfile.ZipFile(io.BytesIO(archive)) as old,
        zipfile.ZipFile(buffer := io.BytesIO(), "w", compression) as new,
    ):
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)) if name == "schema.json" else old.read(name))
    return buffer.getvalue()


def test_an_archive_holds_only_estimators_and_data():
    features = np.array([[0.0], [1.0]])
    model = make_pipeline(FunctionTransformer(np.exp), LogisticRegression()).fit(features, [0, 1])
    archive = dump_estimator(model, {})
    with pytest.raises(InputError, match=r"--set trust_types=numpy\S*\.exp") as refusal:
        open_estimator(archive, Trust())
    opened = open_estimator(archive, Trust(types=(str(refusal.value).rpartition("=")[2],)))
    np.testing.assert_allclose(softmax(opened(features[0])), model.predict_proba(features)[0])
    plain = dump_estimator(model[-1], {})
    for module, name in [("sklearn.utils", "Bunch"), ("not_imported", "Thing")]:

        def renamed(schema, module=module, name=name):
            return json.dumps(json.loads(schema) | {"__module__": module, "__class__": name})

        with pytest.raises(InputError, match=f"not named: {name} from {module}"):
            open_estimator(repacked(plain, renamed), Trust())
    with pytest.raises(InputError, match="more than its own size"):
        open_estimator(repacked(plain, compression=zipfile.ZIP_DEFLATED), Trust())


def fitted(*steps):
    windows = tones([0, 1, 2] * 6)
    inputs = windows.take(slice(None)).astype(float)
    return make_pipeline(Covariances("oas"), *steps).fit(inputs, windows.labels), inputs


@pytest.mark.parametrize(
    "steps",
    [
        (Shrinkage(), MDM()),
        (CSP(), LinearDiscriminantAnalysis()),
        (CSP(), StandardScaler(), SVC()),
        (CSP(), MinMaxScaler(), LinearSVC()),
        (CSP(), RobustScaler(), LogisticRegression()),
    ],
    ids=lambda steps: type(steps[-1]).__name__,
)
def test_ordinary_pipelines_open_freely(steps):
    model, inputs = fitted(*steps)
    opened = open_estimator(dump_estimator(model, {}), Trust())
    np.testing.assert_allclose([opened(each) for each in inputs], logits_of(model, inputs))


def test_an_estimator_whose_attributes_choose_methods_needs_trust(trained, tmp_path):
    stack = StackingClassifier([("inner", make_pipeline(StandardScaler(), SVC()))], cv=2)
    model, _ = fitted(CSP(), stack)
    # Unchecked, predicting would fit the inner pipeline, which opens its cache of pickles.
    stack.stack_method_, stack.estimators_[0].memory = ["fit"], str(tmp_path / "cache")
    bundle = DecoderBundle.load(trained["riemann"].decoder)
    weights = OwnWeights.of(dump_estimator(model, {}), bundle.weights.facts)
    replace(bundle, weights=weights).save(tmp_path / "decoder")
    refused = synaptick("validate", "demo/playback", "--set", f"decoder={tmp_path / 'decoder'}")
    assert refused.returncode == 2 and "StackingClassifier from" in " ".join(refused.stderr.split())
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize(
    ("attribute", "value"),
    [
        ("_dual_coef_", np.zeros((1, 1))),
        ("support_", np.zeros(999, np.int32)),
        ("_impl", "one_class"),
        ("_validate_for_predict", np.float64),
    ],
)
def test_an_svc_that_would_read_beyond_its_arrays_is_refused(attribute, value):
    model, _ = fitted(CSP(), SVC())
    setattr(model[-1], attribute, value)
    with pytest.raises(InputError, match="Its SVC"):
        open_estimator(dump_estimator(model, {}), Trust())


def test_a_network_reads_no_files_and_has_no_custom_operators(trained):
    stored = DecoderBundle.load(trained["network"].decoder).weights.model.tobytes()
    custom, external, unknown, settings = (onnx.load_model_from_string(stored) for _ in range(4))
    unknown.graph.node[0].op_type = "MemcpyToHost"
    helper.set_model_props(settings, {"ort_config": "{}"})
    custom.graph.node[0].domain = "my.lab"
    tensor = TensorProto(data_location=TensorProto.EXTERNAL)
    external.graph.node.append(helper.make_node("Constant", [], ["unused"], value=tensor))
    refused = {"my.lab": custom, "other files": external, "Memcpy": unknown, "settings": settings}
    for message, model in refused.items():
        with pytest.raises(InputError, match=message):
            open_network(model.SerializeToString())


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def make(:", r"lab.py:1: "),
        ("\nimport absent_package", r"absent_package.*lab.py:2"),
        ("def maker(): ...", "no function 'make'. Did you mean 'maker'"),
        ("def make(depth): ...", r"lab.py:1\) needs the argument 'depth'"),
        ("def make():\n    1 / 0", r"ZeroDivisionError.*lab.py:2"),
        ("def make(): ...", "returned NoneType"),
        ("from sklearn.svm import SVC\ndef make(): return SVC()", r"lab.py:2\) could not be fit"),
        (NETWORK.replace("channels, classes)", "channels, 7)"), r"\(2, 2\), not \(2, 7\)"),
        (
            NETWORK.replace("mean(dim=2).log()", "mean(dim=2) * float(windows[0, 0, 0])"),
            "differ by .* from those before storing",
        ),
        (
            RIEMANN.replace("Covariances(),", "Covariances(), FT(lambda x: x),")
            + "    from sklearn.preprocessing import FunctionTransformer as FT",
            "holds a <lambda>",
        ),
    ],
    ids=range(10),
)
def test_a_mistake_is_named(tmp_path, code, message):
    with pytest.raises(InputError, match=message):
        fit(write(tmp_path / "lab.py", code), tones([0, 1] * 4))


def test_a_configuration_and_a_protocol_find_the_file(tmp_path):
    config = write(tmp_path / "c.yaml", f"recordings: [{RECORDING}]\nmethod: lab.py:make")
    with pytest.raises(InputError, match=r"c.yaml:2: 'method' names lab.py, which does not"):
        load_config(config)
    whole = f"{write(tmp_path / 'lab.py', RIEMANN)}:make"
    assert load_config(config).options.method == whole
    from_protocol = as_settings({"method": Entry("lab.py:make", Place(config))})
    plain = write(tmp_path / "elsewhere/c.yaml", f"recordings: [{RECORDING}]")
    assert load_config(plain, from_protocol).options.method == whole
    assert load_config(config, ["method=sklearn.svm:SVC"]).options.method == "sklearn.svm:SVC"


def test_arguments_reach_the_function_and_are_checked(tmp_path):
    write(tmp_path / "lab.py", "def make(depth, seed, C=1, bands=()): return depth, seed, C, bands")
    text = f"recordings: [{RECORDING}]\nmethod: lab.py:make\narguments: {{depth: 2, C: 3}}"
    config = write(tmp_path / "c.yaml", text)
    options = load_config(config, ["arguments.C=1e-2", "arguments.bands=[8, 30]"]).options
    assert find_maker(options.method, options.arguments).make(seed=7) == (2, 7, 0.01, [8, 30])
    assert digest_config(options, "data") != digest_config(load_config(config).options, "data")
    assert load_config(config, ["method=csp_lda"]).options.arguments is None
    for settings, message in [
        (["arguments.band=1"], r"lab.py:1\) has no argument 'band'. Did you mean 'bands'"),
        (["arguments.seed=1"], "cannot set 'seed'"),
        (["arguments={C: 1}"], "needs the argument 'depth'"),
        (["arguments=3", "arguments.C=1"], "should be a valid dictionary"),
        (["method=csp_lda", "arguments.C=1"], "needs a method of your own"),
    ]:
        with pytest.raises(InputError, match=message):
            load_config(config, settings)


def test_a_sweep_tells_changed_code_from_moved_code(tmp_path):
    def digest(folder, code=OWN_CLASS, features=FEATURES):
        write(tmp_path / folder / "lab_features.py", features)
        file = write(tmp_path / folder / "lab.py", code)
        return digest_config(TrainingOptions(method=f"{file}:make"), "data")

    assert digest("here") == digest("there")
    assert len({digest("here"), digest("here", RIEMANN), digest("here", features="")}) == 3


@pytest.mark.parametrize(("name", "first"), [("riemann", 0.28871375), ("network", 0.49612653)])
def test_a_stored_decoder_still_answers_the_same(name, first):
    weights = DecoderBundle.load(ROOT / "tests/stored/v2/own_decoders" / name).weights
    output, _ = classifier(weights, 125).infer(np.random.RandomState(1).standard_normal((5, 125)))
    np.testing.assert_allclose(output, [first, 1 - first, 0, 0], atol=1e-4)
