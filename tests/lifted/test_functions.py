"""Each function's lines, image and preimage against a dense sample of its graph."""

import numpy as np
import pytest

from pyomo_bilinproj.lifted.functions import FUNCTIONS

PARAMETERS = {
    "even_power": [4, -2],
    "odd_power": [3, -1, -3],
    "real_power": [0.5, 1.5, -0.5, 1.001],
    "exponential": [2, 0.3],
}
CASES = [(name, float(p)) for name in FUNCTIONS for p in PARAMETERS.get(name, [2])]


@pytest.mark.parametrize(("name", "parameter"), CASES)
@np.errstate(all="ignore")
def test_rules_hold_on_the_graph_and_are_tight(name, parameter):
    function, rng, p = FUNCTIONS[name], np.random.default_rng(0), np.array([parameter])
    tight = 0
    for _ in range(150):
        ends = np.sort(
            rng.choice(
                [0, 1, -1, *rng.normal(size=6) * 10 ** rng.uniform(-1, 1.5)], 2, replace=False
            )
        )
        x = np.linspace(*np.clip(ends, *function.domain), 4001)
        x = x[np.isfinite(function.value(x, p)) & (ends[0] <= x) & (x <= ends[1])]
        if len(x) < 2:
            continue
        f = function.value(x, p)
        lower, upper = np.where(rng.random(2) < 0.15, [-np.inf, np.inf], ends)[:, None]
        slope = np.nan_to_num(function.derivative(rng.choice(x, 1), p), posinf=1, neginf=-1)
        least, most = function.offsets(slope, p, lower, upper)
        rest = f - slope * x
        assert least <= rest.min() <= rest.max() <= most
        tight += bool(least > rest.min() - 1e-3 * np.ptp(rest) - 1e-9)
        low, high = function.image(p, lower, upper)
        assert low <= f.min() <= f.max() <= high
        levels = np.sort(rng.choice(f, 2))
        kept = x[(levels[0] <= f) & (f <= levels[1])]
        low, high = function.preimage(p, levels[:1], levels[1:], lower, upper)
        assert not low > kept.min()
        assert not high < kept.max()
    assert tight >= 20


@np.errstate(all="ignore")
def test_a_bounded_reciprocal_keeps_its_argument_off_the_pole():
    lower, upper = np.array([[-0.4, -3, -3], [5, 0.2, 5]])
    ends = FUNCTIONS["odd_power"].preimage(*np.array([[-1.0], [-2], [4]]), lower, upper)
    assert np.fmax(ends[0], lower) == pytest.approx([0.25, -3, -3])
    assert np.fmin(ends[1], upper) == pytest.approx([5, -0.5, 5])
