"""What a dip makes of the answers to its points."""

from dataclasses import replace

import numpy as np
import pytest

from otdirectional._core.engine.table import Table
from otdirectional._core.guides.kriging.dips import Dip, Stage

from .runs import blank, task_of

TASK, CENTRE = task_of(3), np.array([0.0, 2.0, 2.0])


def answered(dip, depths_at, rng):
    answers = Table.given(dip.asked, 4 - depths_at(dip.asked)[:, None])
    return dip.after(TASK, replace(blank(3, rng), table=answers), answers, rng)


def dip_at(point, depth, stage, asked):
    """In a margin that is 4 everywhere else."""
    return Dip(
        0, asked, 0, lambda points: np.full(len(points), 4.0), None, point, depth, 1.0, stage
    )


def pocket_of(width):
    return lambda points: 6 * np.exp(-((points - CENTRE)[:, 1:] ** 2).sum(axis=1) / (2 * width**2))


def test_a_ladder_goes_from_a_flank_to_the_bottom(rng):
    flank = CENTRE - [0.0, 0.4, 0.5]
    dip = dip_at(flank, pocket_of(0.2)(flank[None])[0], Stage.TWIN, flank[None][:0]).sloping(TASK)
    dip = answered(answered(dip, pocket_of(0.2), rng), pocket_of(0.2), rng)
    assert dip.stage is Stage.BOTTOM
    assert dip.point == pytest.approx(CENTRE, abs=0.05)


@pytest.mark.parametrize(("width", "gets_a_bump"), [(0.2, True), (0.6, False)])
def test_only_a_narrow_pocket_gets_a_bump(width, gets_a_bump, rng):
    cloud = CENTRE + width * rng.standard_normal((40, 3))
    dip = answered(dip_at(CENTRE, 6.0, Stage.BOTTOM, cloud), pocket_of(width), rng)
    assert (dip.bump is not None, bool(len(dip.asked))) == (gets_a_bump, gets_a_bump)
    if gets_a_bump:
        assert (dip.bump.depth, dip.bump.width) == pytest.approx((6.0, width), rel=0.1)


def test_a_ladder_stops_where_the_margin_jumps_to_safety(rng):
    ladder = np.outer([2.1, 2.3, 2.45, 3.0, 4.0], [0.0, 1.0, 0.0])
    dip = dip_at(ladder[0] * 0.9, 0.3, Stage.LADDER, ladder)
    dip = answered(dip, lambda u: np.where(u[:, 1] > 2.5, -np.inf, 6 * (u[:, 1] - 1.85)), rng)
    assert (dip.stage, dip.has_met_a_jump) == (Stage.DONE, True)
