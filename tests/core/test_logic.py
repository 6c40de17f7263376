"""Unions and intersections of parts."""

from itertools import combinations

import numpy as np

from otdirectional._core.logic import Logic

PARTS = [Logic.part(column) for column in range(6)]


def test_cut_sets_of_every_three_give_the_third_smallest_margin(rng):
    cut_sets = [Logic.joining(three, is_union=False) for three in combinations(PARTS, 3)]
    parts = rng.standard_normal((50, 6))
    assert (Logic.joining(cut_sets, is_union=True)(parts) == np.sort(parts)[:, 2]).all()


def test_nested_gates(rng):
    a, b, c, d, e, _ = parts = rng.standard_normal((6, 50))
    inner = Logic.joining([Logic.joining(PARTS[:2], True), PARTS[2]], False)
    logic = Logic.joining([inner, Logic.joining(PARTS[2:4], False), PARTS[4]], True)
    expected = np.min([np.maximum(np.minimum(a, b), c), np.maximum(c, d), e], axis=0)
    assert (logic(parts.T) == expected).all()


def test_needless_levels_and_repeats_are_dropped():
    twice = Logic.joining([Logic.joining(PARTS[:2], True), PARTS[1]], True)
    assert Logic.joining([twice], False) == twice == Logic(True, (0, 1))


def test_members_of_every_kind_fail_as_their_own_margins_say(rng):
    both = Logic.joining(PARTS[2:4], False)
    nested = Logic.joining([both, PARTS[5]], True)
    members = (PARTS[4], Logic(True, (0, 1)), nested, both, Logic(True, ()), Logic(False, ()))
    parts = rng.standard_normal((50, 6))
    failing = Logic(True, tuple(range(6)), (), members).failing_members(parts <= 0)
    assert ([member(parts) <= 0 for member in members] == failing.T).all()
