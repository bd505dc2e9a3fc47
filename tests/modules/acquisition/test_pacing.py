from itertools import accumulate

from hypothesis import given
from hypothesis import strategies as st

from modules.acquisition.pacing import Pacer


@given(
    rate=st.sampled_from([125, 160, 250, 1000, 16_000]),
    dt_ms=st.sampled_from([1, 20, 50, 70]),
    strides=st.lists(st.integers(1, 3) | st.integers(1, 500_000), min_size=1),
)
def test_equals_whole_number_arithmetic_however_late_the_ticks(rate, dt_ms, strides):
    pacer, total = Pacer(rate), 0
    for tick in accumulate(strides):
        total += pacer.take(tick * (dt_ms / 1000))
        assert total == tick * dt_ms * rate // 1000
