"""The multinomial logit, where its probabilities are known."""

import numpy as np

from isnipy.models.multinomial import fit_multinomial


def test_a_tiny_group_with_a_rare_category_converges():
    """The first Newton step takes that group far past its maximum."""
    counts = np.array([[5000, 5], [5000, 150], [1, 1]])
    group = np.repeat(np.arange(3), counts.sum(axis=1))
    category = np.concatenate([np.repeat([0, 1], own) for own in counts])
    fit = fit_multinomial(np.eye(3)[group], category)
    shares = counts / counts.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(fit.probabilities, shares[group], rtol=1e-6)
