"""Synaptick from Python: read EEG, train a decoder, close the loop, and open what was recorded.

>>> import synaptick
>>> trained = synaptick.train("calibration.edf", events={"T1": "left", "T2": "right"})
>>> session = synaptick.run("demo/playback", input="later.edf", decoder=trained.decoder)
>>> synaptick.replay(session).identical
True

Each name is imported when it is first used. The shipped modules are in `synaptick.modules`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from synaptick import modules as modules
from synaptick._packages import claim_packages

claim_packages()
# Claiming the packages leaves the environment as it was, but this one variable must stay.
import_module("main.support.telemetry").disable_telemetry()

_HOMES = {
    "synaptick._recordings": "read Recording DEMO_RECORDING",
    "synaptick._training": "train evaluate TrainingResult EvaluationResult",
    "synaptick._sweeps": "sweep SweepResult",
    "synaptick._exports": "export",
    "modules.recordings.export": "Export",
    "synaptick._decoders": "open_decoder Decoder Decoding",
    "synaptick._sessions": "run replay open_session Session ReplayResult",
    "synaptick._studies": "study_table",
    "modules.recordings.recording": "Event",
    "modules.filtering.csp": "CSP FilterBankCSP",
    "modules.filtering.robust_csp": "RobustCSP",
    "modules.filtering.ica": "ICA",
    "main.module": "Module Source Observer Tick Context",
    "main.batch": "Batch",
    "main.ports": "StreamIn StreamOut ValueIn ValueOut MessagesOut",
    "main.signals": "StreamSpec ValueSpec Stage",
    "main.params": "param REQUIRED",
    "main.harness": "Harness",
    "modules.task.contract": "Task Declaration Score Shape steerable require_directions",
    "main.support.errors": "SynaptickError InputError MismatchError",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}

if TYPE_CHECKING:
    from main.batch import Batch as Batch
    from main.harness import Harness as Harness
    from main.module import Context as Context
    from main.module import Module as Module
    from main.module import Observer as Observer
    from main.module import Source as Source
    from main.module import Tick as Tick
    from main.params import REQUIRED as REQUIRED
    from main.params import param as param
    from main.ports import MessagesOut as MessagesOut
    from main.ports import StreamIn as StreamIn
    from main.ports import StreamOut as StreamOut
    from main.ports import ValueIn as ValueIn
    from main.ports import ValueOut as ValueOut
    from main.signals import Stage as Stage
    from main.signals import StreamSpec as StreamSpec
    from main.signals import ValueSpec as ValueSpec
    from main.support.errors import InputError as InputError
    from main.support.errors import MismatchError as MismatchError
    from main.support.errors import SynaptickError as SynaptickError
    from modules.filtering.csp import CSP as CSP
    from modules.filtering.csp import FilterBankCSP as FilterBankCSP
    from modules.filtering.ica import ICA as ICA
    from modules.filtering.robust_csp import RobustCSP as RobustCSP
    from modules.recordings.export import Export as Export
    from modules.recordings.recording import Event as Event
    from modules.task.contract import Declaration as Declaration
    from modules.task.contract import Score as Score
    from modules.task.contract import Shape as Shape
    from modules.task.contract import Task as Task
    from modules.task.contract import require_directions as require_directions
    from modules.task.contract import steerable as steerable
    from synaptick._decoders import Decoder as Decoder
    from synaptick._decoders import Decoding as Decoding
    from synaptick._decoders import open_decoder as open_decoder
    from synaptick._exports import export as export
    from synaptick._recordings import DEMO_RECORDING as DEMO_RECORDING
    from synaptick._recordings import Recording as Recording
    from synaptick._recordings import read as read
    from synaptick._sessions import ReplayResult as ReplayResult
    from synaptick._sessions import Session as Session
    from synaptick._sessions import open_session as open_session
    from synaptick._sessions import replay as replay
    from synaptick._sessions import run as run
    from synaptick._studies import study_table as study_table
    from synaptick._sweeps import SweepResult as SweepResult
    from synaptick._sweeps import sweep as sweep
    from synaptick._training import EvaluationResult as EvaluationResult
    from synaptick._training import TrainingResult as TrainingResult
    from synaptick._training import evaluate as evaluate
    from synaptick._training import train as train

    __version__: str
else:
    # Hidden from type checkers, which would otherwise accept any misspelt name.
    __all__ = list(_HOME_OF)

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name not in _HOME_OF:
            raise AttributeError(f"module 'synaptick' has no attribute '{name}'")
        globals()[name] = found = getattr(import_module(_HOME_OF[name]), name)
        return found

    def __dir__() -> list[str]:
        return [*__all__, "modules", "__version__"]
