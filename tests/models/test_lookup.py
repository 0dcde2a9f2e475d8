import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from isnipy.models.lookup import Lookup


@given(st.integers(0, 10**6), st.integers(1, 3000))
def test_a_lookup_is_a_binary_search(seed, count):
    rng = np.random.default_rng(seed)
    edges, labels = np.unique(rng.standard_cauchy(count)), rng.integers(100, size=count + 1)
    x = np.concatenate([edges, np.nextafter(edges, np.inf), rng.standard_cauchy(2000)])
    assert (Lookup(edges, labels)(x) == labels[np.searchsorted(edges, x)]).all()
