"""What `import synaptick` offers, what it costs, and how it lives beside a lab's own files."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import synaptick
from main import api
from main.module import declared_params
from tests.support import write


def python(code, cwd):
    return subprocess.run([sys.executable, "-c", code], cwd=cwd, capture_output=True, text=True)


def names_for_type_checkers(module):
    tree = ast.parse(Path(module.__file__).read_text("utf-8"))
    (block,) = (node.body for node in tree.body if isinstance(node, ast.If))
    return {a.asname: n.module for n in block if isinstance(n, ast.ImportFrom) for a in n.names}


def test_importing_it_loads_nothing_heavy_and_leaves_the_process_alone(tmp_path):
    code = """
import os, sys
os.environ.pop("MKL_NUM_THREADS", None)
before = dict(os.environ), sys.path[:]
import synaptick
assert before == (dict(os.environ), sys.path)
print(*{"numpy", "numba", "mne", "scipy", "pydantic", "yaml"} & sys.modules.keys(), end="|")
synaptick.Module, synaptick.Task
print(*{"mne", "torch", "matplotlib", "sklearn"} & sys.modules.keys(), end="")
"""
    done = python(code, tmp_path)
    assert done.stdout == "|", done.stderr


@pytest.mark.parametrize("module", [synaptick, synaptick.modules], ids=lambda m: m.__name__)
def test_type_checkers_see_the_very_names_that_there_are(module):
    declared = names_for_type_checkers(module)
    assert declared.keys() == set(module.__all__)
    for name, home in declared.items():
        assert getattr(module, name) is getattr(sys.modules[home], name)
    assert not hasattr(module, "misspelt")


def test_the_old_paths_give_the_same_classes():
    assert all(getattr(synaptick, name) is getattr(api, name) for name in api.__all__)


def public_callables():
    for module in (synaptick, synaptick.modules):
        for thing in (getattr(module, name) for name in module.__all__):
            if callable(thing) and not (isinstance(thing, type) and issubclass(thing, Exception)):
                yield thing
            if isinstance(thing, type) and thing.__module__.startswith("synaptick"):
                own = (value for name, value in vars(thing).items() if not name.startswith("_"))
                yield from filter(inspect.isfunction, own)


def test_every_public_name_documents_its_arguments_and_its_result():
    lacking = []
    for thing in public_callables():
        text = inspect.cleandoc(thing.__doc__ or "")
        sections = "".join(re.split(r"^(?:Parameters|Attributes)\n-+$", text, flags=re.M)[1:])
        headings = re.findall(r"^([\w*][\w*, ]*?)(?: : .*)?$", sections, re.M)
        documented = {name.strip("* ") for heading in headings for name in heading.split(",")}
        arguments = inspect.signature(thing).parameters.keys() - {"self"}
        if thing is synaptick.Batch:  # Only the runtime makes one.
            arguments = {"ticks", "missed"}
        elif thing.__module__.startswith("modules.") and "params" in arguments:
            arguments -= {"params"}
            arguments |= declared_params(thing).keys() if thing is not synaptick.Task else set()
        lacking += [f"{thing.__qualname__}: {name}" for name in arguments - documented]
        gives = inspect.isfunction(thing) and thing.__annotations__["return"] is not None
        if gives and "\nReturns\n---" not in text:
            lacking.append(f"{thing.__qualname__}: its result")
    assert not lacking


def test_a_labs_later_imports_get_their_own_files_or_the_reason_why_not(tmp_path):
    write(tmp_path / "main.py", "def analyse(): ...")
    write(tmp_path / "modules" / "__init__.py", "")
    write(tmp_path / "modules" / "util.py", "ANSWER = 42")
    code = "import synaptick; synaptick.InputError; from modules import util; print(util.ANSWER)"
    done = python(f"{code}; from main import params; from main import analyse", tmp_path)
    assert done.stdout == "42\n"
    assert f"'analyse' cannot be taken from {tmp_path / 'main.py'}. Rename yours" in done.stderr


def test_a_labs_main_that_is_already_imported_is_named(tmp_path):
    write(tmp_path / "main.py", "")
    refusal = python("import main, synaptick", tmp_path).stderr
    assert f"{tmp_path / 'main.py'} is already imported under that name. Rename yours" in refusal
