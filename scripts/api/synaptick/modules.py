"""The classes of the shipped modules, to derive from or to drive with a `Harness`.

They are those that `synaptick modules` lists. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from modules.acquisition.gaze_module import Gaze as Gaze
    from modules.acquisition.lsl.inlet_module import LslInlet as LslInlet
    from modules.acquisition.lsl.markers_module import LslMarkers as LslMarkers
    from modules.acquisition.openbci.board_module import Board as Board
    from modules.acquisition.playback_module import Playback as Playback
    from modules.acquisition.stand_in.recorded_subject_module import (
        RecordedSubject as RecordedSubject,
    )
    from modules.acquisition.stand_in.simulated_subject_module import (
        SimulatedSubject as SimulatedSubject,
    )
    from modules.acting.act_module import Act as Act
    from modules.acting.pointer_module import MovePointer as MovePointer
    from modules.choice.choose_module import Choose as Choose
    from modules.copilot.copilot_module import Copilot as Copilot
    from modules.decoding.decoder_module import Decoder as Decoder
    from modules.decoding.filter_module import FirFilter as FirFilter
    from modules.decoding.filter_module import IirFilter as IirFilter
    from modules.decoding.kalman_module import KalmanDecoder as KalmanDecoder
    from modules.display.display_module import Display as Display
    from modules.filtering.spatial_module import Csp as Csp
    from modules.filtering.spatial_module import Ica as Ica
    from modules.output.logger_module import DiskLogger as DiskLogger
    from modules.output.lsl_outlet_module import LslOutlet as LslOutlet
    from modules.output.tcp.receiver_module import TcpReceiver as TcpReceiver
    from modules.output.tcp.stream_module import TcpStream as TcpStream
    from modules.quality.signal_check_module import SignalCheck as SignalCheck
    from modules.task.center_out_module import CenterOut as CenterOut
    from modules.task.prompts_module import Prompts as Prompts
    from modules.task.pursuit_module import Pursuit as Pursuit
else:

    def __getattr__(name: str) -> Any:
        if name == "__all__":
            return __dir__()
        if name.startswith("_") or name not in _homes():
            raise AttributeError(f"module 'synaptick.modules' has no attribute '{name}'")
        globals()[name] = found = getattr(import_module(_homes()[name]), name)
        _document_parameters(found)
        return found

    def __dir__() -> list[str]:
        return sorted(_homes())


def _homes() -> dict[str, str]:
    """The import path of each class, from the entry points by which models find them."""
    from main.planning.module_types import registered_types

    pairs = (target.split(":") for target in registered_types().values())
    return {name: home for home, name in pairs if home.startswith("modules.")}


def _document_parameters(module: type) -> None:
    """For `help`, from the declarations that validation and the reference page also come from."""
    from inspect import cleandoc, formatannotation

    from main.module import declared_params

    lines = [cleandoc(module.__doc__ or ""), "", "Parameters", "----------"]
    lines += ["context : Context, optional", "    What it knows of its session."]
    for name, declared in declared_params(module).items():
        default = "required" if declared.default is ... else f"default {declared.default!r}"
        unit = f" Unit: {declared.unit}." if declared.unit else ""
        lines.append(f"{name} : {formatannotation(declared.annotation)}, {default}")
        lines.append(f"    {declared.help}{unit}")
    module.__doc__ = "\n".join(lines)
