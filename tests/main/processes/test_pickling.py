"""Compiled functions that a lab's module keeps in `prepare`, through real processes."""

import os

import numpy as np

from main.session import open_session
from tests.support import synaptick, write

PLAIN_NUMBA = """
import numba
from numba import extending, types
from main.api import *

def make_intrinsic():
    @extending.intrinsic(prefer_literal=True)
    def constant(typing, number):
        value = number.literal_value
        return types.int64(number), lambda context, *_: context.get_constant(types.int64, value)
    return constant

@extending.intrinsic(prefer_literal=True)
def squared(typing, number):
    value = number.literal_value**2
    return types.int64(number), lambda context, *_: context.get_constant(types.int64, value)

@numba.njit
def nine():
    return squared(3)

class Plain(Module):
    plain = ValueOut((3,), "int64")
    def prepare(self):
        constant = make_intrinsic()
        self.functions = [nine, numba.njit(lambda: nine() + constant(5))]
    def step(self, tick):
        self.plain.array[:] = [*(each() for each in self.functions), self.functions[0] is nine]
"""
KERNELS = """
from main.api import *
from modules.kernel import kernel
from plain import squared

@kernel()
def four():
    return squared(2)

def scaled(gain):
    @kernel()
    def closure():
        return gain * four() + squared(1)
    return closure

class Kernels(Module):
    kernels = ValueOut((3,), "int64")
    def prepare(self):
        self.functions = [four, scaled(10)]
    def step(self, tick):
        self.kernels.array[:] = [*(each() for each in self.functions), self.functions[0] is four]
"""


def test_kernels_closures_and_plain_numba_reach_the_worker_and_named_ones_are_not_copied(tmp_path):
    write(tmp_path / "plain.py", PLAIN_NUMBA)
    write(tmp_path / "kernels.py", KERNELS)
    model = write(tmp_path / "lab.yaml", "modules: {plain: , kernels: , logger: }")
    out = tmp_path / "session"
    words = ["run", model, "--fast", "--seconds", 0.2, "--out", out]
    finished = synaptick(*words, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
    assert finished.returncode == 0, finished.stderr
    ticks = open_session(out)["task"]
    np.testing.assert_array_equal(ticks["plain"], [[9, 14, 1]] * 4)
    np.testing.assert_array_equal(ticks["kernels"], [[4, 41, 1]] * 4)
