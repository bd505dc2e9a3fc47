"""Models whose stages could run together, but would give a wrong result, are refused."""

import json
import shutil
from dataclasses import replace

import pytest
import yaml

from main.planning.graph import build_graph
from main.planning.model import load_model
from main.replay import replay_session
from main.run import RunOptions, run_session
from main.signals import spec_from_json, spec_to_json
from main.support.errors import InputError
from modules.decoding.bundle import DecoderBundle
from modules.decoding.locate import bundled_decoder
from modules.decoding.origin import DecoderOrigin
from Offline_EEGNet.pipeline import load_config, train
from tests.support import write

QUICK = ["method=csp_lda", "folds=2"]
LAB_MODULE = """
from dataclasses import replace
from main.api import Module, StreamIn, StreamOut, param

class Like(Module):
    eeg = StreamIn()
    referenced = StreamOut(like=eeg)
    share: float = param(1.0, "Of the mean.")

    def step(self, tick):
        samples = self.eeg.read_new()
        self.referenced.write(samples - self.share * samples.mean(axis=1, keepdims=True))

class Declared(Like):
    referenced = StreamOut()

    def prepare(self):
        self.referenced.declare(replace(self.eeg.spec, dtype="float32"))

class Unchanged(Module):
    eeg = StreamIn()
    referenced = StreamOut(like=eeg, unchanged=True)
"""


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plan(model, *settings):
    return build_graph(load_model(model, settings), headless=True)


def record(model, out, *settings, seconds=None):
    return run_session(model, settings, RunOptions(seconds, True, True, True, out)).folder


def calibration(out, *settings):
    return record("sim/open_loop", out, "blocks=2", "prompt_s=3", "rest_s=0.5", *settings)


def listing(path, *recordings):
    return write(path, f"recordings: {json.dumps([str(item) for item in recordings])}")


def lab_model(folder, kind, reads="eeg", reader="filterEEG", port="eeg"):
    write(folder / "lab.py", LAB_MODULE)
    return write(
        folder / "lab.yaml",
        f"""
        extends: demo/closed_loop
        modules:
          average: {{name: "lab.py:{kind}", in: {{eeg: {reads}}}}}
          {reader}: {{in: {{{port}: referenced}}}}
        """,
    )


@pytest.fixture
def other_decoder(tmp_path):
    bundle = DecoderBundle.load(bundled_decoder())
    weights = replace(bundle.weights, pointwise=bundle.weights.pointwise[::-1])
    replace(bundle, weights=weights).save(tmp_path / "other")
    return tmp_path / "other"


@pytest.mark.parametrize("node", ["decoder_hidden", "kf_clda"])
def test_one_decoders_network_with_anothers_kalman_filter(other_decoder, node):
    plan("demo/closed_loop", f"decoder={other_decoder}")
    with pytest.raises(InputError, match="comes from another decoder"):
        plan("demo/closed_loop", f"{node}.decoder={other_decoder}")


def test_a_kalman_file_from_another_decoders_folder(other_decoder, tmp_path):
    DecoderBundle.load(bundled_decoder()).save(tmp_path / "mine")
    shutil.copy(other_decoder / "kf.npz", tmp_path / "mine")
    with pytest.raises(InputError, match="fitted to another decoder's weights"):
        DecoderBundle.load(tmp_path / "mine")


@pytest.mark.parametrize("kind", ["Like", "Declared"])
@pytest.mark.parametrize("place", [(), ("filtered", "decoder_hidden", "filtered")])
def test_a_labs_stage_before_the_decoder(tmp_path, kind, place):
    model = lab_model(tmp_path, kind, *place)
    with pytest.raises(InputError, match="through the node average, which training did not have"):
        plan(model)
    plan(model, "decoder_hidden.allow=average")
    plan(lab_model(tmp_path, "Unchanged", *place))


def test_a_replay_under_the_same_release_refuses_a_mismatch(tmp_path):
    model = lab_model(tmp_path, "Like")
    folder = record(model, tmp_path / "then", "decoder_hidden.allow=average", seconds=2)
    stored = yaml.safe_load((folder / "model.yaml").read_text())
    del stored["modules"]["decoder_hidden"]["params"]["allow"]
    (folder / "model.yaml").write_text(yaml.safe_dump(stored, sort_keys=False))
    with pytest.raises(InputError, match="through the node average"):
        replay_session(folder, options=RunOptions(inline=True))


def test_descriptions_survive_being_stored():
    signals = plan("demo/closed_loop").signals
    stream, hidden = (
        spec_from_json(json.loads(json.dumps(spec_to_json(signals[name].spec))))
        for name in ("filtered", "decoder_h")
    )
    assert [(s.kind, s.settings["band"]) for s in stream.stages] == [("band_pass", [4, 40])]
    assert DecoderOrigin.of(hidden) == DecoderOrigin.of(signals["decoder_h"].spec)
    assert DecoderOrigin.of(hidden).folder == str(bundled_decoder())


def test_a_session_beside_its_own_replay(tmp_path):
    session = calibration(tmp_path / "session")
    again = replay_session(session, options=RunOptions(inline=True)).run.folder
    with pytest.raises(InputError, match="holds the same EEG as"):
        train(load_config(listing(tmp_path / "both.yaml", session, again), QUICK))


def test_the_recorded_subject_does_not_play_training_data(tmp_path):
    session, later = calibration(tmp_path / "a"), calibration(tmp_path / "b", "seed=1")
    train(load_config(listing(tmp_path / "a.yaml", session), QUICK))
    plan("sim/recorded_subject", f"input={listing(tmp_path / 'b.yaml', later)}")
    both = listing(tmp_path / "both.yaml", later, session.rename(tmp_path / "renamed"))
    with pytest.raises(InputError, match=r"was trained on \S*renamed, so"):
        plan("sim/recorded_subject", f"input={both}")
    plan("sim/recorded_subject", f"input={both}", "UpdateEEG.allow_training_data=true")


def test_auto_takes_only_the_subjects_own_decoder(tmp_path):
    def chosen(*settings):
        signals = plan("demo/closed_loop", "decoder=auto", *settings).signals
        return DecoderOrigin.of(signals["decoder_h"].spec).folder

    config = listing(tmp_path / "a.yaml", calibration(tmp_path / "a", "subject=Ann"))
    anns = train(load_config(config, QUICK)).decoder
    bens = train(load_config(config, [*QUICK, "subject=Ben"])).decoder
    assert (chosen("subject=Ann"), chosen("subject=Ben")) == (str(anns), str(bens))
    assert chosen("subject=Cy") not in (str(anns), str(bens))
    with pytest.raises(InputError, match="was trained on Ben, and this session names no subject"):
        chosen()


def test_no_word_gives_a_person_the_decoder_of_a_stand_in(tmp_path):
    simulated = train(load_config(listing(tmp_path / "a.yaml", calibration(tmp_path / "a")), QUICK))

    def chosen(model, word):
        signals = plan(model, f"decoder={word}").signals
        return DecoderOrigin.of(signals["decoder_h"].spec).folder

    assert chosen("sim/simulated_subject", "latest") == str(simulated.decoder)
    assert "starter" in chosen("exp/kf-4-directions", "auto")
    with pytest.raises(InputError, match="or a stand-in"):
        chosen("exp/kf-4-directions", "latest")
