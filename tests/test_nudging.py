"""The tool that imitates other processors changes last bits, and nothing else."""

import numpy as np

from tools.nudging import Nudged


def test_a_nudge_is_one_bit_repeats_itself_and_keeps_symmetries_and_exact_values():
    x, sinh = np.random.default_rng(0).normal(size=1000), Nudged(np.sinh, seed=7)
    change = abs(sinh(x) - np.sinh(x)) / np.spacing(abs(np.sinh(x)))
    assert change.max() == 1 and 0.4 < np.mean(change > 0) < 0.6
    assert (sinh(-x) == -sinh(x)).all()
    assert 0.4 < np.mean(sinh(x) != Nudged(np.sinh, seed=8)(x)) < 0.6
    exact = np.array([0, 1, -0.375, np.inf])
    assert (Nudged(np.copy, seed=7)(exact) == exact).all()
