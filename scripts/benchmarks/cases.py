"""The table of benchmarks, and their options. It imports no numerical library.

A *comparison* times Synaptick beside a peer: its function takes seconds and returns a `Comparison`.
A *survey* takes longer: its function takes the options below and yields rows of figures.
"""

from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PositiveInt

CostSession = Literal["demo", "cyton", "copilot", "8ms"]
ArtifactName = Literal["knock", "spikes", "swing", "frozen", "muscle"]
ChoosingPart = Literal["eight", "shuffled", "keyboard", "no_prior", "idle", "stopping"]
Item = TypeVar("Item")


def _split(value: Any) -> Any:
    return value.split(",") if isinstance(value, str) else value


Several = Annotated[list[Item], BeforeValidator(_split)]
"""A list, typed as `A,B` or as `[A, B]`."""


class SurveyOptions(BaseModel):
    """What `--set` and `--seconds` can change in a survey."""

    model_config = ConfigDict(allow_inf_nan=False)


class ModelSurveyOptions(SurveyOptions):
    """The options of a survey that hands every other `--set` on to what it runs."""

    others: list[str] = Field([], description="go to the model")


class PlotOptions(SurveyOptions):
    seconds: float = Field(5, gt=0, le=600, description="for each of the two comparisons")
    file: Path | None = Field(None, description="the picture to write")


class CommandsOptions(SurveyOptions):
    seconds: float = Field(0.5, gt=0, le=600, description="for each row, but at least one call")
    only: Several[str] = Field(["all"], description="or some, such as info,export_edf")
    sizes: Several[Literal["small", "usual", "large"]] = Field(
        ["small", "large"], min_length=1, description="a tenth of usual, and ten times it"
    )
    seed: int = Field(0, ge=0, lt=2**32, description="of the inputs")


class CostOptions(SurveyOptions):
    seconds: float = Field(20, ge=1, description="to watch each run")
    runs: PositiveInt = 3
    sessions: Several[CostSession] = list(get_args(CostSession))


class ConsoleCostOptions(SurveyOptions):
    seconds: float = Field(20, ge=1, description="to watch each session")
    sessions: Several[Literal["usual", "large", "flooded"]] = ["usual", "large", "flooded"]


class TimerErrorOptions(SurveyOptions):
    seconds: float = Field(60, ge=0.05, description="for each of the four figures")


class ChainLengthOptions(SurveyOptions):
    seconds: float = Field(3, gt=0, description="for each chain")
    modules: Several[PositiveInt] = [5, 10, 20, 35, 50]
    dt_us: PositiveInt = 1000


class ScaleOptions(ModelSurveyOptions):
    seconds: float = Field(20, ge=1, description="to time each size")
    channels: Several[PositiveInt] = [16, 64, 256]
    rate_hz: Several[PositiveInt] = [125, 1000, 4000]


class EnduranceOptions(ModelSurveyOptions):
    fast_hours: float = Field(10, ge=0, description="of the simulated subject; 0 leaves it out")
    board_minutes: float = Field(20, ge=0, description="of the virtual board; 0 leaves it out")


class PeopleOptions(ModelSurveyOptions):
    """The options of a survey on people's recordings."""

    people: Several[Path] = Field([], description="folders with calibration.yaml and later.yaml")
    decoders: Path | None = Field(None, description="the folder that keeps their decoders")
    decoder: str | None = Field(None, description="or one for everyone, such as flicker")
    seeds: PositiveInt = 3


class IdlingOptions(PeopleOptions):
    seconds: float = Field(600, gt=0, description="of idling")
    copilots: Several[str] = ["none", "bundled"]


class ControlOptions(PeopleOptions):
    seconds: float = Field(600, gt=0, description="of each session")
    copilots: Several[str] = ["none", "bayes", "bundled"]
    stand_ins: Several[Literal["usual", "late", "shuffled"]] = ["usual", "late", "shuffled"]


class ChoosingOptions(PeopleOptions):
    seconds: float = Field(600, gt=0, description="of each session")
    parts: Several[ChoosingPart] = list(get_args(ChoosingPart))
    idle_hours: float = Field(100, gt=0, description="shared among the people and kinds of EEG")
    stops: PositiveInt = Field(100, description="for each person and menu")
    eyes_closed: Path | None = Field(None, description="a recording in which the eyes are closed")


class ArtifactOptions(ModelSurveyOptions):
    seconds: int = Field(300, ge=120, description="of each session")
    seeds: int = Field(6, ge=2)
    artifacts: Several[ArtifactName] = list(get_args(ArtifactName))
    others: list[str] = Field([], description="are training options")


class AdaptationOptions(ModelSurveyOptions):
    seeds: int = Field(6, ge=2)
    shift_deg: Several[float] = Field([18], description="how far the cap slips")


class RobustCspOptions(SurveyOptions):
    configs: Several[Path] = Field([], description="training configurations")


class BenchCase(NamedTuple):
    """One benchmark: the function `scripts.benchmarks.FILE.NAME`, where NAME is its key."""

    file: str
    summary: str
    options: type[SurveyOptions] = SurveyOptions


COMPARISONS = {
    "scheduler": BenchCase("scheduling", "Five trivial modules, beside ezmsg."),
    "eegnet": BenchCase("networks", "EEGNet on one window, beside ONNX Runtime."),
    "decoder": BenchCase("networks", "The default decoder, beside pyRiemann and ONNX Runtime."),
    "flicker": BenchCase("flicker_speed", "The flicker decoder, beside filter-bank CCA in NumPy."),
    "iir": BenchCase("kernels", "One tick of the default filter, beside SciPy."),
    "kalman": BenchCase("kernels", "A Kalman step with adaptation, beside NumPy."),
    "csp": BenchCase("kernels", "CSP on one window, beside NumPy."),
    "ica": BenchCase("kernels", "ICA on one window, beside NumPy."),
    "csp_tick": BenchCase("kernels", "CSP on a live tick's samples, beside NumPy."),
    "ica_tick": BenchCase("kernels", "ICA on a live tick's samples, beside NumPy."),
    "train_step": BenchCase("networks", "One training step, beside layer-by-layer torch."),
    "loop": BenchCase("closed_loop", "The whole loop, beside the same maths in one process."),
    "latency": BenchCase("screen_latency", "From a sample to the screen, beside a bare reader."),
}
SURVEYS = {
    "commands": BenchCase("commands", "Each command, beside MNE and others.", CommandsOptions),
    "latency_plot": BenchCase("plot", "Draw the tick lengths of scheduler and loop.", PlotOptions),
    "cost": BenchCase("session_cost", "A session's start-up time, CPU and memory.", CostOptions),
    "console_cost": BenchCase("console", "The web console's CPU and lag.", ConsoleCostOptions),
    "timer_error": BenchCase("scheduling", "How late ticks begin.", TimerErrorOptions),
    "chain_length": BenchCase("scheduling", "A tick as modules are added.", ChainLengthOptions),
    "scale": BenchCase("sizes", "The closed loop at many channels and rates.", ScaleOptions),
    "endurance": BenchCase("long_sessions", "Hours of memory use and losses.", EnduranceOptions),
    "control": BenchCase("recorded", "Accuracy and selections on recorded EEG.", ControlOptions),
    "idling": BenchCase("recorded", "Selections during and after real idling.", IdlingOptions),
    "choosing": BenchCase("choice", "Choosing from menus on recorded EEG.", ChoosingOptions),
    "robust_csp": BenchCase("recorded", "Robust and plain CSP on recorded EEG.", RobustCspOptions),
    "artifacts": BenchCase("simulated", "Simulated hits after an artifact.", ArtifactOptions),
    "adaptation": BenchCase("simulated", "Simulated hits after the cap slips.", AdaptationOptions),
}
