"""Everything that the author of a module needs, in one import."""

from main.errors import InputError, SynaptickError
from main.loop.journal import Batch
from main.module import Context, Module, Observer, Source, Tick
from main.params import REQUIRED, param
from main.ports import StreamIn, StreamOut, ValueIn, ValueOut
from main.signals import StreamSpec, ValueSpec

__all__ = [
    "REQUIRED",
    "Batch",
    "Context",
    "InputError",
    "Module",
    "Observer",
    "Source",
    "StreamIn",
    "StreamOut",
    "StreamSpec",
    "SynaptickError",
    "Tick",
    "ValueIn",
    "ValueOut",
    "ValueSpec",
    "param",
]
