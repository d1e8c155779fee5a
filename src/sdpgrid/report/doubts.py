"""Claims that a reference or a proof speaks against."""

from sdpgrid.report.runs import CLAIMS, Outcome, Run, grouped

FAR = 1e-4
"""An optimum further than this from its reference, and than 100 tol, is contradicted."""


def mark_contradicted(runs: list[Run]) -> None:
    """Set `contradicted` in each run of a suite, verified or not. Every solver's proofs count."""
    for same in grouped(runs, lambda run: run["instance"]).values():
        rays = {run["status"] for run in same if _proves_a_ray(run)}
        for run in same:
            claims = run["status"] in CLAIMS or run["outcome"] == Outcome.SOLVED
            run["contradicted"] = claims and (_misses(run) or _defies_proofs(run, rays))


def can_be_contradicted(run: Run) -> bool:
    """Whether anything is known of the instance's answer, besides what solvers claim."""
    values = ("reference", "reference_lower", "reference_upper")
    is_given = any(run[name] is not None for name in values)
    return is_given or bool(run["expected_status"]) or _proves_a_ray(run)


def _claim(run: Run) -> str:
    return str(run["status"]) if run["status"] in CLAIMS else "optimal"


def _misses(run: Run) -> bool:
    expected = run["expected_status"] or ("optimal" if run["reference"] is not None else "")
    is_far = (run["least_error"] or 0) > max(FAR, 100 * (run["tol"] or 0))
    return expected not in ("", _claim(run)) or is_far


def _proves_a_ray(run: Run) -> bool:
    has_bounds = run["lower_bound"] is not None or run["upper_bound"] is not None
    return run["proved"] and run["verified"] and run["status"] in CLAIMS[1:] and not has_bounds


def _defies_proofs(run: Run, rays: set[str]) -> bool:
    """An upper bound comes from a feasible point, and a lower bound leaves no ray."""
    side = {"infeasible": "reference_upper", "unbounded": "reference_lower"}.get(run["status"])
    return bool(rays - {_claim(run)}) or (side is not None and run[side] is not None)
