"""Everything that the author of a module needs, in one import."""

from main.batch import Batch
from main.module import Context, Module, Observer, Source, Tick
from main.params import REQUIRED, param
from main.ports import MessagesOut, StreamIn, StreamOut, ValueIn, ValueOut
from main.signals import Stage, StreamSpec, ValueSpec
from main.support.errors import InputError, MismatchError, SynaptickError

__all__ = [
    "REQUIRED",
    "Batch",
    "Context",
    "InputError",
    "MessagesOut",
    "MismatchError",
    "Module",
    "Observer",
    "Source",
    "Stage",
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
