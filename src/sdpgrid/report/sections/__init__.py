"""Each builder turns a study into one section, which is empty if the data does not support it."""

from collections.abc import Callable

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

Builder = Callable[[Study], Section]


def _joined(title: str, text: str, *builders: Builder) -> Builder:
    """One section, so that findings stand beside the figures that they qualify."""

    def build(study: Study) -> Section:
        parts = [builder(study) for builder in builders]
        return Section(
            title,
            text,
            [figure for part in parts for figure in part.figures],
            [table for part in parts for table in part.tables],
            [finding for part in parts for finding in part.findings],
        )

    return build


BUILDERS: tuple[Builder, ...] = (
    profiles.section,
    growth.section,
    winner_map.section,
    refinement.section,
    _joined(
        "The paper's findings",
        "The paper is Xi and Luo (2018), whose Algorithm 1 is grid.",
        paper.section,
        polygon.section,
        grid_cost.section,
    ),
    _joined("Accuracy and statuses", "", accuracy.section, statuses.section),
    winners.section,
    head_to_head.section,
    convergence.section,
)
