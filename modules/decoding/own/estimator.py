"""A scikit-learn estimator as a skops archive, which is checked before anything in it is made.

skops trusts more than we may, such as any ufunc as a parameter, so the check here is our own.
"""

import io
import json
import math
import sys
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError, import_extra
from modules.decoding.own.lab_code import EXTRA, IN_FILE, Trust
from modules.decoding.own.vetted import VETTED, make_safe

_SCHEMA = "schema.json"
_OLDEST_PROTOCOL = 2
_MOST_OBJECTS = 1 << 20
_SCALARS = {f"numpy.{kind.__name__}" for kind in np.sctypeDict.values()} - {"numpy.object_"}
_PLAIN_DATA = {
    "JsonNode": {"builtins.str"},
    "BytesNode": {"builtins.bytes"},
    "DictNode": {"builtins.dict", "collections.OrderedDict", "sklearn.utils._bunch.Bunch"},
    "ListNode": {"builtins.list"},
    "SetNode": {"builtins.set"},
    "TupleNode": {"builtins.tuple"},
    "SliceNode": {"builtins.slice"},
    "NdArrayNode": {"numpy.ndarray", *_SCALARS},
    "MaskedArrayNode": {"numpy.ma.MaskedArray", "numpy.ma.core.MaskedArray"},
    "DTypeNode": {"numpy.dtype"},
    "RandomStateNode": {"numpy.random.mtrand.RandomState"},
    "TypeNode": {f"builtins.{name}" for name in ("str", "int", "float", "bool")} | _SCALARS,
}

_Node = dict[str, Any]


def dump_estimator(estimator: Any, files: Mapping[str, str]) -> bytes:
    """`files` gives the file's name for each module that has no lasting name of its own."""
    schema, members = _unpack(_skops().dumps(estimator))
    for node in _nodes(schema):
        if node["__module__"] in files:
            node["__module__"] = IN_FILE + files[node["__module__"]]
    return _pack(schema, members)


def foreign_names(archive: bytes) -> list[tuple[str, str]]:
    """List the module and name of everything in `archive` that needs the user's trust."""
    return _names(_foreign(_unpack(archive)[0]))


def how_to_trust(names: list[tuple[str, str]]) -> str:
    """The settings that allow `names`."""
    files = sorted({m.removeprefix(IN_FILE) for m, _ in names if m.startswith(IN_FILE)})
    types = [f"{module}.{name}" for module, name in names if not module.startswith(IN_FILE)]
    return " ".join(
        f"--set {key}={items[0]}" if len(items) == 1 else f'--set "{key}=[{", ".join(items)}]"'
        for key, items in (("trust", files), ("trust_types", types))
        if items
    )


def open_estimator(archive: bytes, trust: Trust) -> Callable[[NDArray], NDArray]:
    """What gives the logits (classes,) of a (channels, samples) window."""
    skops = _skops()
    schema, members = _unpack(archive)
    foreign = _foreign(schema)
    holders = {name: trust.holder_of(*name) for name in _names(foreign)}
    if refused := [name for name, holder in holders.items() if holder is None]:
        listed = ", ".join(
            f"{name} from {module.removeprefix(IN_FILE)}" for module, name in refused
        )
        raise InputError(
            f"It would run code that you have not named: {listed}. If you trust both that code "
            f"and whoever made the decoder, add: {how_to_trust(refused)}"
        )
    for node in foreign:
        node["__module__"] = holders[node["__module__"], node["__class__"]]
    checked = _pack(schema, members)
    with _without_torch():
        for module in {node["__module__"] for node in _nodes(schema)}:
            if module.startswith("pyriemann."):
                import_extra(module, EXTRA)
    estimator = skops.loads(checked, trusted=skops.get_untrusted_types(data=checked))
    make_safe(estimator)
    return lambda window: logits_of(estimator, window[None])[0]


def logits_of(estimator: Any, windows: NDArray) -> NDArray:
    """(windows, classes), from the best that `estimator` offers."""
    if hasattr(estimator, "predict_proba"):
        return np.log(np.asarray(estimator.predict_proba(windows), float).clip(min=1e-300))
    if hasattr(estimator, "decision_function"):
        scores = np.asarray(estimator.decision_function(windows), float)
        return np.column_stack([np.zeros(len(scores)), scores]) if scores.ndim == 1 else scores
    return np.equal.outer(estimator.predict(windows), estimator.classes_).astype(float)


def _names(nodes: list[_Node]) -> list[tuple[str, str]]:
    return sorted({(node["__module__"], node["__class__"]) for node in nodes})


def _foreign(schema: _Node) -> list[_Node]:
    return [node for node in _nodes(schema) if not _is_harmless(node)]


def _is_harmless(node: _Node) -> bool:
    loader, module, name = node["__loader__"], node["__module__"], node["__class__"]
    allowed = VETTED if loader == "ObjectNode" else _PLAIN_DATA.get(loader, set())
    return f"{module}.{name}" in allowed and "." not in name


def _nodes(schema: _Node) -> Iterator[_Node]:
    """Whatever skops could take for an object, wherever it lies."""
    pending: list[Any] = [schema]
    while pending:
        item = pending.pop()
        if isinstance(item, list):
            pending += item
        elif isinstance(item, dict):
            pending += item.values()
            if "__loader__" in item:
                parts = [item.get(key) for key in ("__loader__", "__module__", "__class__")]
                if not all(isinstance(part, str) and part.isprintable() for part in parts):
                    raise InputError("Its estimator is damaged.")
                yield item


def _unpack(archive: bytes) -> tuple[_Node, dict[str, bytes]]:
    """We never compress an archive, so one that would grow in memory is not ours."""
    too_large = InputError("Its estimator would unpack to more than its own size.")
    with zipfile.ZipFile(io.BytesIO(archive)) as file:
        listed = file.infolist()
        packed = any(member.compress_type != zipfile.ZIP_STORED for member in listed)
        if packed or sum(member.compress_size for member in listed) > len(archive):
            raise too_large
        members = {member.filename: file.read(member) for member in listed}
    schema = json.loads(members.pop(_SCHEMA))
    if schema["protocol"] < _OLDEST_PROTOCOL:
        raise InputError("Its estimator is in an older form than Synaptick ever wrote.")
    nodes = list(_nodes(schema))
    reads = {(node.get("__id__") or id(node), node["file"]) for node in nodes if "file" in node}
    objects = sum(
        math.prod(abs(int(size["content"])) for size in node["shape"]["content"])
        for node in nodes
        if "shape" in node
    )
    if sum(len(members[name]) for _, name in reads) > 2 * len(archive) or objects > _MOST_OBJECTS:
        raise too_large
    return schema, members


def _pack(schema: _Node, members: Mapping[str, bytes]) -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as file:
        for name, content in {**members, _SCHEMA: json.dumps(schema).encode()}.items():
            file.writestr(zipfile.ZipInfo(name), content)
    return buffer.getvalue()


def _skops() -> Any:
    with _without_torch():
        return import_extra("skops.io", EXTRA)


class _TorchHider:
    def find_spec(self, name: str, *_: object, **__: object) -> None:
        if name == "torch":
            raise ModuleNotFoundError("The loop does without torch.", name=name)


@contextmanager
def _without_torch() -> Iterator[None]:
    """skops and pyRiemann import torch if they can, which costs seconds and gains us nothing."""
    sys.meta_path.insert(0, hider := _TorchHider())
    try:
        yield
    finally:
        with suppress(ValueError):
            sys.meta_path.remove(hider)
