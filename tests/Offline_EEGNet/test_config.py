from pathlib import Path

import pytest

from main.support.errors import InputError
from Offline_EEGNet.config import TrainingOptions, load_config, load_data_config


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "run.edf").touch()
        (tmp_path / "config.yaml").write_text(f"recordings: [run.edf]\n{text}")
        return tmp_path / "config.yaml"

    return write


def test_settings_override_the_file_and_keep_their_types(write):
    settings = ["steps=1e3", "stand_in=007", "channels=[C3, C4]", "dropout=0", "train_rest=yes"]
    config = load_config(write("steps: 5\nseed: 3"), settings)
    assert config.recording_list.channels == ("C3", "C4")
    assert config.options == TrainingOptions(
        steps=1000, seed=3, stand_in="007", dropout=0, train_rest=True
    )


def test_numbers_may_be_quoted_and_text_empty(write):
    options = load_config(write('learning_rate: "0.002"\nstand_in:')).options
    assert options == TrainingOptions(learning_rate=0.002)


def test_every_problem_is_reported_with_its_place(write):
    with pytest.raises(InputError) as raised:
        load_config(write("learning_rte: 0.1\ndropout: 2"), ["steps=many", "seed"])
    for expected in (
        "config.yaml:2: there is no training option 'learning_rte'. Did you mean 'learning_rate'?",
        "config.yaml:3: 'dropout' should be less than 1, not 2.",
        "command line: 'steps' should be a valid integer, not many.",
        "'--set seed' has no value",
    ):
        assert expected in str(raised.value)


@pytest.mark.parametrize(
    "line", ["steps: true", "steps: 1.5", "skip_s: .nan", "seed: [1]", "folds:"]
)
def test_a_value_of_the_wrong_kind_is_refused(write, line):
    with pytest.raises(InputError, match=f"config.yaml:2: '{line.split(':')[0]}' should be"):
        load_config(write(line))


def test_missing_and_shapeless_files(write, tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*absent\.yaml"):
        load_config(tmp_path / "absent.yaml")
    with pytest.raises(InputError, match=r"no recording absent\.edf"):
        load_config(write(""), ["recordings=absent.edf"])
    (tmp_path / "list.yaml").write_text("- run.edf")
    with pytest.raises(InputError, match="is a mapping"):
        load_config(tmp_path / "list.yaml")


def test_the_manual_lists_every_option_as_it_is_declared():
    manual = (Path(__file__).parents[2] / "docs/reference/training.md").read_text(encoding="utf-8")
    for name, option in TrainingOptions.model_fields.items():
        default = f"{str(option.default).lower()} {option.json_schema_extra['unit']}".strip()
        assert f"| `{name}` | {default or 'none'} | {option.description}" in manual


def test_reading_only_the_data_runs_no_method(tmp_path):
    (tmp_path / "lab.py").write_text("raise SystemExit('The method was imported.')")
    (tmp_path / "run.edf").touch()
    (tmp_path / "c.yaml").write_text("{recordings: [run.edf], method: 'lab.py:make', skip_s: 1}")
    config = load_data_config(tmp_path / "c.yaml")
    assert (config.options.skip_s, len(config.recording_list.recordings)) == (1, 1)
