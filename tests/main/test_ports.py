import numpy as np
import pytest

from main.ports import ValueIn, ValueOut


@pytest.mark.parametrize("dtype", ["bool", "int8", "uint64", "float16", "float32", "complex64"])
@pytest.mark.parametrize("shape", [(), (1,), (2, 3)])
def test_numbers_are_the_arrays_own_memory(dtype, shape):
    shared, writer, reader = np.zeros(shape, dtype), ValueOut(), ValueIn()
    writer.attach(shared)
    reader.attach(shared)
    writer.numbers[-1] = 1
    assert list(reader.numbers) == shared.ravel().tolist() == [0] * (shared.size - 1) + [1]
    with pytest.raises((TypeError, ValueError), match="read-only"):
        reader.numbers[0] = 0
