import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from graphseg import InputError
from graphseg.estimators.mixture.events import Box, parse_event

OUTCOMES = ["Read Score", "math", "under <5 and poor"]
INF = np.inf


@pytest.mark.parametrize(
    ("text", "lower", "upper", "conditional"),
    [
        ("math<3", [-INF, -INF, -INF], [INF, 3, INF], False),
        ("read score <= 4.5 AND MATH > -1e2", [-INF, -100, -INF], [4.5, INF, INF], False),
        ("math > 1 & math < 2, math < 5", [-INF, 1, -INF], [INF, 2, INF], False),
        ("Read Score<4|math>=.5", [-INF, 0.5, -INF], [4, INF, INF], True),
        ("Read Score < 4 given math < 3", [-INF, -INF, -INF], [4, 3, INF], True),
        ("under <5 and poor < 3 and math > 1", [-INF, 1, -INF], [INF, INF, 3], False),
    ],
)
def test_reads_events(text, lower, upper, conditional):
    joint, condition = parse_event(text, OUTCOMES)
    assert (list(joint.lower), list(joint.upper)) == (lower, upper)
    assert (condition is not None) == conditional


@pytest.mark.parametrize(
    "text",
    ["", "math", "math = 3", "math < low", "math < 1,234", "math < 3 and", "art < 3", "3 < math"],
)
def test_refuses_what_it_cannot_read(text):
    with pytest.raises(InputError):
        parse_event(text, OUTCOMES)


def test_refuses_contradictions():
    with pytest.raises(InputError, match="cannot happen"):
        parse_event("math < 3 given math > 4", OUTCOMES)


@given(st.integers(1, 4), st.integers(0, 10_000))
def test_chances_match_scipy(size, seed):
    rng = np.random.default_rng(seed)
    root, mean = rng.normal(size=(size, size + 1)), rng.integers(-1, 2, size).astype(float)
    kind, cut = rng.integers(3, size=size), rng.integers(-2, 2, size)
    box = Box(np.where(kind == 0, -INF, cut), np.where(kind == 1, INF, cut + 1))
    law = multivariate_normal(mean, root @ root.T, seed=0)
    expected = law.cdf(box.upper, lower_limit=box.lower)
    assert box.chance(mean[None], root @ root.T)[0] == pytest.approx(expected, abs=2e-4)
