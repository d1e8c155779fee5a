"""The code that judges a run. Its hash is in every solver's key, so no verdict outlives it."""

from sdpgrid.source_hash import source_hash

VERIFIER = (
    *("certify/", "cones/", "linalg/", "model/", "transforms/"),
    # These form the objective, hand the answer to the verifier, and disown a late one.
    "solvers/running.py",
    *(f"harness/measure/{name}.py" for name in ("answers", "watch", "worker")),
)
# A proof can overrule the verifier. Our methods only suggest points to it, which `certify/` checks,
# so work on a method leaves every stored bound true, and need not cost a peer's rows.
PROVER = (*VERIFIER, "diagnosis/")


def judging_hashes() -> dict[str, str]:
    """For runs without a proof, and for those with one.

    Never cached: a notebook or a Dask worker outlives an edit, and each run imports the new code.
    """
    read_anew = source_hash.__wrapped__
    return {"verifier": read_anew(VERIFIER), "prover": read_anew(PROVER)}
