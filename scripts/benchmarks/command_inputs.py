"""The inputs of `bench commands`. Each is made from a seed when it is first needed."""

from functools import cached_property
from pathlib import Path
from typing import Any

import synaptick
from scripts.benchmarks.survey import SYNAPTICK, run_for_json
from scripts.prompted_edf import write_prompted_session

SCALES = {"small": 0.1, "usual": 1.0, "large": 10.0}
"""The size of each input, as a multiple of the usual one."""
MODEL = "sim/simulated_subject"
VISIT = "protocol compare_copilot_simulated --yes --fast --inline --headless --set=decoder=bundled"

_TRIALS = 200
"""Prompts of 5 s with their rests: a calibration of 17 minutes, in 16 channels at 125 Hz."""
_SESSION_S = 300
_DATA_SET_S = 200
_STUDY_SUBJECTS, _STUDY_BLOCK_S = 4, 30


class CommandInputs:
    """Files of one size, in `folder`."""

    def __init__(self, folder: Path, scale: float, seed: int) -> None:
        folder.mkdir()
        self.folder, self.scale, self.seed = folder, scale, seed
        self.session_s = round(_SESSION_S * scale)
        self.data_set_s = round(_DATA_SET_S * scale)
        self.block_s = self.session_s // 3

    def run(self, *words: object) -> Any:
        """Run a `synaptick` command to its end, and return its JSON."""
        return run_for_json(SYNAPTICK, *words, "--json", cwd=self.folder)

    @cached_property
    def edf(self) -> Path:
        file = self.folder / "prompts.edf"
        write_prompted_session(file, round(_TRIALS * self.scale), self.seed)
        return file

    @cached_property
    def fif(self) -> Path:
        return self._exported("fif")

    @cached_property
    def bids(self) -> Path:
        return self._exported("bids")

    @cached_property
    def csv(self) -> Path:
        return self._exported("csv")

    def _exported(self, to: str) -> Path:
        return synaptick.export(self.edf, to=to, out=self.folder / to).file

    @cached_property
    def config(self) -> Path:
        file = self.folder / "config.yaml"
        file.write_text(f"recordings: [{self.edf.name}]\n", encoding="utf-8")
        return file

    @cached_property
    def session(self) -> Path:
        out = self.folder / "session"
        flags = ("--fast", "--inline", "--headless", f"--set=seed={self.seed}")
        self.run("run", MODEL, *flags, "--seconds", self.session_s, "--out", out)
        return out

    @cached_property
    def study(self) -> list[Path]:
        """Subjects' folders with one visit each. Their number and their blocks both grow."""
        growth = self.scale**0.5
        count, block_s = max(2, round(_STUDY_SUBJECTS * growth)), round(_STUDY_BLOCK_S * growth)
        lengths = (f"--set=duration_s={block_s}", f"--set=practice_s={block_s}")
        folders = [self.folder / "study" / f"subject_S{number}" for number in range(count)]
        for number, folder in enumerate(folders):
            self.run(*VISIT.split(), *lengths, "--subject", f"S{number}", "--out", folder)
        return folders

    @cached_property
    def data_set(self) -> Path:
        """Pink noise in 64 channels, with one window a second."""
        out = self.folder / "data_set"
        options = ("--duration", self.data_set_s, f"--set=seed={self.seed}")
        self.run("generate", "--signal=pink_noise", *options, "--output-dir", out)
        return out

    @property
    def labels(self) -> str:
        return f"{self.data_set_s // 2}x0,{self.data_set_s // 2}x1"

    @cached_property
    def state(self) -> Path:
        file = self.folder / "csp.cortex_state"
        options = ("--dataset", self.data_set, "--labels", self.labels)
        self.run("calibrate", "--kernel=csp", *options, "--output", file)
        return file

    @cached_property
    def raspy_config(self) -> Path:
        file = self.folder / "raspy.yaml"
        text = f"data_dir: .\ndata_names: [{self.session.name}]\n"
        file.write_text(text, encoding="utf-8")
        return file
