import pytest

from main.planning.model import load_model
from main.support.errors import InputError
from scripts.protocol.definition import load_protocol
from scripts.protocol.outcome import summary_of
from scripts.protocol.progress import StepRecord, checked_subject, subject_folder
from scripts.protocol.stop_rules import parse_stop_rule
from tests.support import write


@pytest.mark.parametrize("name", ["first_day", "later_day"])
def test_a_simulated_variant_has_the_same_steps(name):
    real, simulated = load_protocol(name), load_protocol(f"protocols/{name}_simulated")
    assert (real.simulated, simulated.simulated) == (False, True)
    assert real.steps == simulated.steps
    assert real.daily == simulated.daily == (name == "later_day")


def test_a_setting_goes_to_a_variable_a_step_or_the_sessions():
    settings = ["blocks=2", "copilot.kf_clda.gain=0.7", "fullscreen=true", "serial_port=COM3"]
    protocol = load_protocol("first_day", settings)
    assert protocol.steps[1].settings["blocks"].value == 2
    assert protocol.steps[5].settings["kf_clda.gain"].value == 0.7
    assert list(protocol.session_settings) == ["fullscreen"]
    assert protocol.board["serial_port"].value == "COM3"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "not a protocol"),
        ("modules: {logger: }", "is a model"),
        ("steps: []", "at least one step"),
        ("- {run: a, train: b}", "exactly one of"),
        ("- run: a\n- run: b", "p.yaml:2: two steps are called 'run'"),
        ("- {name: ../up, run: a}", "name the step"),
        ("- {train: later}\n- {name: later, run: a}", "no earlier step"),
        ("- {run: a, secnds: 3}", "Did you mean 'seconds'"),
        ("- {run: a, seconds: .nan}", "above 0"),
        ("- {run: a, stop_if: hit_per_min < 2}", "Did you mean 'hits_per_min'"),
        ("- {run: a, stop_if: at_chance}", "no rule for a run step"),
        ("- {check: , stop_if: verdict == awful}", "good, fair, bad"),
        ("- {run: a, stop_if: success < 40}", "write 0.4 for 40%"),
        ("vars: {blocks: 2}\nsteps: [run: a]", "p.yaml:1: no step uses the variable 'blocks'"),
        ("extends: protocols/first_day\nvars: {mains: 50}", "no step uses the variable 'mains'"),
        ("- check\n" * 101, "limit of 100 steps"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_file_is_refused(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        load_protocol(write(tmp_path / "p.yaml", text))


def test_a_variable_may_be_idle_if_inherited_or_of_a_disabled_step(tmp_path):
    text = """
        extends: protocols/first_day
        vars: {size: 0.2, mains_hz: 50}
        steps: [check, {run: a, enabled: false, set: {target_diameter: "${size}"}}]
    """
    assert len(load_protocol(write(tmp_path / "p.yaml", text)).steps) == 1


def test_a_protocol_is_not_taken_for_a_model():
    with pytest.raises(InputError, match="is a protocol, not a model"):
        load_model("protocols/first_day_simulated")


@pytest.mark.parametrize(
    ("text", "kind", "result", "stops"),
    [
        ("at_chance", "train", {"beats_chance": False}, True),
        ("at_chance", "train", {"beats_chance": True}, False),
        ("bad_signal", "check", {"verdict": "bad"}, True),
        ("bad_signal", "check", {"verdict": "fair"}, False),
        ("accuracy <= chance", "train", {"accuracy": 0.25, "chance": 0.25}, True),
        ("accuracy<chance", "train", {"accuracy": 0.25, "chance": 0.25}, False),
        ("tick_us.p99 > 1e3", "run", {"tick_us": {"p99": 999}}, False),
        ("success < 0.5", "run", {"success": None}, True),
    ],
)
def test_conditions(text, kind, result, stops):
    assert bool(parse_stop_rule(text, kind).met_by(result)) == stops


def test_a_step_that_lost_samples_says_so():
    record = StepRecord(kind="run", result={"seconds": 34, "samples_lost": 1276})
    assert summary_of(record) == "34 s recorded, 1,276 samples lost"


def test_every_subject_has_a_folder_of_their_own_under_the_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subjects = ["../x", "..", "/etc", "a/b", "a%2Fb", "a\\b", "{date}", "CON", "007", "7"]
    folders = {subject_folder(checked_subject(subject), None) for subject in subjects}
    assert len(folders) == len(subjects)
    assert {folder.parent for folder in folders} == {tmp_path.resolve() / "data" / "raspy"}
    for subject in ("", " a", "a\nb", "\x1b[2J", "x" * 65):
        with pytest.raises(InputError, match="--subject"):
            checked_subject(subject)
