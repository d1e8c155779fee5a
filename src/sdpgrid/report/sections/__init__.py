"""Each builder turns a study into one section, which is empty if the data does not support it."""

from collections.abc import Callable

from sdpgrid.report import leaderboard
from sdpgrid.report.content import Section
from sdpgrid.report.sections import (
    accuracy,
    convergence,
    grid_cost,
    growth,
    head_to_head,
    paper,
    polygon,
    profiles,
    refinement,
    statuses,
    winner_map,
    winners,
)
from sdpgrid.report.study import Study

BUILDERS: tuple[Callable[[Study], Section], ...] = (
    leaderboard.section,
    winners.section,
    paper.section,
    polygon.section,
    refinement.section,
    grid_cost.section,
    growth.section,
    winner_map.section,
    head_to_head.section,
    accuracy.section,
    convergence.section,
    profiles.section,
    statuses.section,
)
