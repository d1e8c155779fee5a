"""Claims that a reference or a proof speaks against."""

from sdpgrid.report.runs import CLAIMS, Run
from sdpgrid.report.study import Cell

FAR = 1e-4
"""An optimum further than this from its reference, and than 100 tol, is pointed out."""


def is_far(cell: Cell) -> bool:
    """Verified, and yet not what the reference or the proved bounds say."""
    return cell.solved and _misses(cell.worst, cell.median("least_error"))


def is_contradicted(cell: Cell, contest: list[Cell]) -> bool:
    """Whether any repeat's claim is, verified or not. Every solver's proofs count."""
    rays = {run["status"] for other in contest for run in other.runs if _proves_a_ray(run)}
    return any(
        _misses(run, run["least_error"]) or _defies_proofs(run, rays)
        for run in cell.runs
        if run["status"] in CLAIMS
    )


def _misses(run: Run, error: float | None) -> bool:
    expected = run["expected_status"] or ("optimal" if run["reference"] is not None else "")
    claimed = run["status"] if run["status"] in CLAIMS else "optimal"
    return expected not in ("", claimed) or (error or 0) > max(FAR, 100 * (run["tol"] or 0))


def _proves_a_ray(run: Run) -> bool:
    has_bounds = run["lower_bound"] is not None or run["upper_bound"] is not None
    return run["proved"] and run["verified"] and run["status"] in CLAIMS[1:] and not has_bounds


def _defies_proofs(run: Run, rays: set[str]) -> bool:
    """An upper bound comes from a feasible point, and a lower bound leaves no ray."""
    side = {"infeasible": "reference_upper", "unbounded": "reference_lower"}.get(run["status"])
    return bool(rays - {run["status"]}) or (side is not None and run[side] is not None)
