"""Running sums against summing the rows to the left of each cut."""

import numpy as np
import pytest

from glmmtree.partition.cuts import OrderedCuts, SubsetCuts


@pytest.mark.parametrize("n", [40, 20_000, 50_000])
@pytest.mark.parametrize("which", [slice(None), slice(3, 4), np.array([0, 5, 9])])
def test_ordered_sums_and_products(n, which):
    rng = np.random.default_rng(n)
    a, b = rng.normal(size=(2, n)), rng.normal(size=(3, n))
    ends = np.sort(rng.choice(n - 1, 10, replace=False))
    cuts = OrderedCuts(0, rng.permutation(n), ends).take(which)
    left = np.array([cuts.left(i) for i in range(len(cuts))]).T
    np.testing.assert_allclose(cuts.sums(a), a @ left, atol=1e-9)
    np.testing.assert_allclose(cuts.products(a, b), (a[:, None] * b) @ left, atol=1e-9)


def test_the_fewest_groups_on_a_side():
    rng = np.random.default_rng(0)
    groups, codes = rng.integers(25, size=60), rng.integers(5, size=60)
    for cuts in (
        OrderedCuts(0, rng.permutation(60), np.arange(59)),
        SubsetCuts(0, codes, rng.random((5, 20)) < 0.5),
    ):
        sides = [cuts.left(i) for i in range(len(cuts))]
        expected = [min(len(set(groups[left])), len(set(groups[~left]))) for left in sides]
        assert cuts.fewest(groups).tolist() == expected
