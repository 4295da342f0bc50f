import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from lhsamplers.engines._constructions._latin_kernels import next_words, uniforms


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.PCG64DXSM])
@given(st.integers(0, 2**128), st.lists(st.integers(1, 3000), max_size=6))
def test_follows_numpys_stream_through_any_mix_of_calls(bits, seed, sizes):
    ours, numpys = (np.random.Generator(bits(seed)) for _ in range(2))
    for size in sizes:
        words = next_words(ours, size)
        assert 1 <= len(words) <= size
        assert_array_equal(words, numpys.integers(2**32, size=len(words), dtype=np.uint32))
        assert_array_equal(uniforms(ours, size, 2), numpys.random((size, 2)))
    assert_array_equal(ours.permutation(20), numpys.permutation(20))
