"""The stored form of a run: strict JSON, with a version, that tells nothing of where it ran."""

import hashlib
import json
import math
import platform
import re
import sys
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

import sdpgrid
from sdpgrid.certify.proof import Proof
from sdpgrid.certify.verifier import VERDICT_VERSION
from sdpgrid.exceptions import InputError
from sdpgrid.harness.record.statements import own_fields
from sdpgrid.harness.task import Record
from sdpgrid.names import readable

FORMAT = 2
EARLIER_VERDICT = "earlier verdict"
"""The mark of a row whose `verified` was decided by weaker rules than today's."""
_ANSWERS = ("optimal", "bound", "infeasible", "unbounded")
# An exception's text can hold whole arrays, which would swell the record.
_MESSAGE_LENGTH = 1000
_FOLDERS = re.compile(r"""(?<![\w./\\)\]])(?:[A-Za-z]:)?[/\\](?:[^\s/\\"':]+[/\\])+""")
# Format 1 told a solver only by its name. These were built in, or reached through CVXPY.
_NAMED_SOLVERS = {
    name: kind_and_origin
    for kind_and_origin, names in {
        ("fixed grid", "sdpgrid"): "grid",
        ("discretization", "sdpgrid"): "exchange subspace moving",
        ("interior-point", "sdpgrid"): "interior",
        ("portfolio", "sdpgrid"): "auto",
        ("interior-point", "peer"): "clarabel csdp cvxopt sdpa mosek copt",
        ("first-order", "peer"): "scs",
        ("other", "peer"): "cbc cosmo cplex cuclarabel cuopt diffcp ecos ecos_bb glop glpk glpk_mi "
        "gurobi highs knitro moreau nag pdcs pdlp qoco scip scipy xpress",
    }.items()
    for name in names.split()
}


def digest(*parts: object) -> str:
    text = json.dumps(parts, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def plain(value: Any) -> Any:
    """The value as strict JSON holds it: null for NaN, Python's numbers for NumPy's."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return plain(value.tolist()) if isinstance(value, np.ndarray) else str(value)


def without_places(value: Any, folders: Iterable[str] = ()) -> Any:
    """The same data with the folders cut off every absolute path, and without the host's name."""
    known = sorted({*folders, sys.prefix, str(Path.home())}, key=len, reverse=True)
    host = re.compile(rf"(?<![\w-]){re.escape(platform.node() or 'localhost')}(?![\w-])")

    def clean(item: Any, prose: bool) -> Any:
        if isinstance(item, dict):
            return {key: clean(item[key], key in ("message", "log")) for key in item}
        if isinstance(item, list):
            return [clean(part, prose) for part in item]
        if not isinstance(item, str):
            return item
        for folder in known:
            if re.search(r"[\s'\"]", folder):  # The pattern cannot tell where such a one ends.
                item = item.replace(folder, "/folder")
        item = _FOLDERS.sub("", item)
        return host.sub("HOST", item) if prose else item

    return clean(value, False)


def make_record(*parts: Mapping[str, Any]) -> Record:
    """Later parts win. Empty fields are left out, and so is the log of a run that answered."""
    record: Record = {"format": FORMAT}
    for part in parts:
        record.update(part)
    record.setdefault("verified", False)
    record |= plain(own_fields(record))
    if record["status"] in _ANSWERS and (record["verified"] or record["status"] == "bound"):
        record.pop("log", None)
    message = readable(str(record.get("message") or ""))
    record["message"] = " ".join(message.split())[:_MESSAGE_LENGTH]
    return {name: value for name, value in record.items() if value not in (None, "", [], {})}


def proof_fields(proof: Proof, seconds: float | None) -> Record:
    """The bounds keep every digit, since rounding could make them false."""
    return {
        "lower_bound": plain(proof.lower),
        "upper_bound": plain(proof.upper),
        "proved": bool(proof.proved),
        "proof_reason": proof.reason,
        "proof_seconds": None if seconds is None else round(seconds, 4),
    }


def migrated(record: Record) -> Record:
    """A row of any format, in today's. Format 1 stored the solver's estimates as bounds."""
    if record.get("format") == 1:
        names = {"lower_bound": "lower_estimate", "upper_bound": "upper_estimate"}
        renamed = {names.get(name, name): value for name, value in record.items()}
        record = renamed | {"format": FORMAT, "verdict_version": 1}
    if "solver_kind" in record:
        return record
    kind, origin = _NAMED_SOLVERS.get(str(record.get("solver")), ("other", "plug-in"))
    return record | {"solver_kind": kind, "solver_origin": origin}


def has_earlier_verdict(row: Mapping[str, Any]) -> bool:
    version = row.get("verdict_version")
    return isinstance(version, Real) and float(version) < VERDICT_VERSION


def check_format(version: object, path: Path) -> None:
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{path} has format version {version}, but sdpgrid {sdpgrid.__version__} "
            f"reads up to version {FORMAT}: upgrade sdpgrid"
        )
