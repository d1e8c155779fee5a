"""The scalar cones that VAR and CON list, and the constraints that they make of their rows."""

import re
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.base import Cones
from sdpgrid.cones.exponential import Exponential
from sdpgrid.cones.power import Power
from sdpgrid.cones.rotated import RotatedSecondOrder
from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.formats import limits
from sdpgrid.formats.cbf.sections import Section
from sdpgrid.formats.numerals import quoted
from sdpgrid.formats.table import starts
from sdpgrid.linalg.arrays import EPSILON, Array, Indices, Mask, Sparse
from sdpgrid.linalg.compressed import affine_parts, scaled_rows


class Kind(IntEnum):
    FREE, ZERO, NONNEGATIVE, NONPOSITIVE, LORENTZ, ROTATED, EXP, DUAL_EXP, POW, DUAL_POW = range(10)


_KINDS = dict(zip(b"F L= L+ L- Q QR EXP EXP*".split(), Kind, strict=False))
_POWER_NAME = re.compile(rb"@(\d{1,9}):POW(\*?)")
_CONE_LINES = re.compile(rb"(?>\s*+\S++[ \t]++\d{1,15}+[ \t]*+\n)*+\s*+")
# CBF lists an exponential cone's entries in the reverse of our order. Its dual holds (p, q, r)
# exactly when our cone holds (r - q, -r, p).
_FROM_EXP = np.array([[0.0, 0, 1], [0, 1, 0], [1, 0, 0]])
_FROM_DUAL_EXP = np.array([[0.0, -1, 1], [0, 0, -1], [1, 0, 0]])


class Exponents(NamedTuple):
    """The lists of POWCONES and then of POW*CONES, one after another, each adding up to 1."""

    values: Array
    lengths: Indices
    primal_count: int


class Domains(NamedTuple):
    """An item for each line of VAR or CON."""

    kind: Indices
    size: Indices
    exponents: Indices
    """Which of the `Exponents` a power cone has."""

    def joined(self, other: "Domains") -> "Domains":
        return Domains._make(map(np.append, self, other))

    def rows(self, which: Mask) -> Indices:
        return np.flatnonzero(np.repeat(which, self.size))


def read_exponents(primal: Section | None, dual: Section | None) -> Exponents:
    first, second = _exponent_lists(primal), _exponent_lists(dual)
    return Exponents(np.append(first[0], second[0]), np.append(first[1], second[1]), len(first[1]))


def _exponent_lists(section: Section | None) -> tuple[Array, Indices]:
    if section is None:
        return np.zeros(0), np.zeros(0, np.int64)
    count, total = section.counts("the number of cones", "that of their parameters")
    section.check_limit(limits.BLOCKS, count)
    section.check_limit(limits.ORDER, total)
    column = section.table(count + total, "number")[1]
    is_value, row = np.ones(len(column), dtype=bool), 0
    for left in range(count, 0, -1):
        length = column[row]
        if length < 1 or length % 1 or row + length + 2 * left - 1 > len(column):
            raise section.error(f"{length:g} parameters do not fit the counts above", row)
        is_value[row], row = False, row + 1 + int(length)
    if row < len(column):
        raise section.error(f"the cones have {row - count} parameters, not {total}; mend the count")
    section.refuse(column <= 0, "a power cone's parameters must be positive")
    lengths = column[~is_value].astype(np.int64)
    with np.errstate(all="ignore"):
        sums = np.add.reduceat(column[is_value], starts(lengths)[:-1])
        # Those that add up to 1 but for rounding keep their digits.
        sums[np.abs(sums - 1) <= lengths * EPSILON] = 1.0
        column[is_value] /= np.repeat(sums, lengths)
    section.refuse(column == 0, "this parameter is out of range beside its cone's others")
    return column[is_value], lengths


def read_domains(section: Section | None, exponents: Exponents) -> Domains:
    if section is None:
        return Domains(*np.zeros((3, 0), np.int64))
    total, count = section.counts("the number of entries", "that of cones")
    section.check_limit(limits.VARIABLES if section.keyword == "VAR" else limits.ORDER, total)
    section.check_limit(limits.ORDER, count)
    parts, found = [np.zeros((0, 3), np.int64)], 0
    for start, stop in section.pieces():
        valid = _CONE_LINES.match(section.text, start, stop)
        words = valid[0].upper().split() if valid else []
        names = words[::2]
        known = {name: _meaning(name, exponents) for name in set(names)}
        meanings = np.array([known[name] for name in names], np.int64).reshape(-1, 2)
        parts.append(np.column_stack((meanings, np.array(words[1::2], np.int64))))
        for row in np.flatnonzero(meanings[: count - found, 0] < 0)[:1]:
            raise section.error(_unknown(names[row]), found + row)
        found += len(names)
        if found > count or not valid or valid.end() < stop:
            if found >= count:
                section.end(count)
            raise section.error(f"expected `cone size` in {section.keyword}, such as `L+ 3`", found)
    section.check_count(found, count)
    kind, which, size = np.concatenate(parts).T
    _check_sizes(section, Domains(kind, size, which), exponents)
    if (added := size.sum(dtype=float)) != total:
        raise section.error(
            f"the cones' sizes add up to {added:.0f}, not {total}; mend one of them"
        )
    return Domains(kind, size, which)


def _meaning(name: bytes, exponents: Exponents) -> tuple[int, int]:
    """The kind, or -1, and which exponents."""
    if not (power := _POWER_NAME.fullmatch(name)):
        return _KINDS.get(name, -1), -1
    index, primal = int(power[1]), exponents.primal_count
    if power[2]:
        return (
            (Kind.DUAL_POW, primal + index) if primal + index < len(exponents.lengths) else (-1, -1)
        )
    return (Kind.POW, index) if index < primal else (-1, -1)


def _unknown(name: bytes) -> str:
    if power := _POWER_NAME.fullmatch(name):
        return f"POW{power[2].decode()}CONES has no cone {int(power[1])}, counting from 0; list it"
    return (
        f"there is no cone {quoted(name)}; use F, L+, L-, L=, Q, QR, EXP, EXP*, @k:POW or @k:POW*"
    )


def _check_sizes(section: Section, domains: Domains, exponents: Exponents) -> None:
    kind, size, which = domains
    section.check_limit(limits.BLOCKS, int(np.count_nonzero(kind >= Kind.LORENTZ)))
    section.refuse((kind == Kind.LORENTZ) & (size < 1), "a cone Q needs at least 1 entry")
    section.refuse((kind == Kind.ROTATED) & (size < 2), "a cone QR needs at least 2 entries")
    is_exponential = (kind == Kind.EXP) | (kind == Kind.DUAL_EXP)
    section.refuse(is_exponential & (size != 3), "an exponential cone has 3 entries")
    is_short = size < np.append(exponents.lengths, 0)[which]
    section.refuse(is_short, "a power cone needs an entry for each of its parameters")


def constraints(domains: Domains, exponents: Exponents, rows: Sparse) -> dict[str, Any]:
    """The arguments of `Problem` for rows @ (1, x) in the domains. Cones are gathered by kind."""
    kind, size, which = domains
    is_linear = (kind == Kind.NONNEGATIVE) | (kind == Kind.NONPOSITIVE)
    signs = np.repeat(np.where(kind[is_linear] == Kind.NONPOSITIVE, -1.0, 1.0), size[is_linear])
    cones: list[Cones] = []
    parts = []
    for cone, own in ((SecondOrder, Kind.LORENTZ), (RotatedSecondOrder, Kind.ROTATED)):
        cones.append(cone(size[kind == own]))
        parts.append(rows[domains.rows(kind == own)])
    for mixing, own in ((_FROM_EXP, Kind.EXP), (_FROM_DUAL_EXP, Kind.DUAL_EXP)):
        if count := int(np.count_nonzero(kind == own)):
            each = sp.kron(sp.eye_array(count), sp.csr_array(mixing), format="csr")
            parts.append(each @ rows[domains.rows(kind == own)])
    cones.append(Exponential(int(np.isin(kind, (Kind.EXP, Kind.DUAL_EXP)).sum())))
    # More solvers take the power cones in three dimensions, so those are kept apart.
    is_plain = (size == 3) & (np.append(exponents.lengths, 0)[which] == 2)
    for chosen in (is_plain, (kind >= Kind.POW) & ~is_plain):
        power, scale = _power_cones(Domains._make(part[chosen] for part in domains), exponents)
        cones.append(power)
        parts.append(scaled_rows(rows[domains.rows(chosen)], scale))
    return {
        "equalities": affine_parts(rows[domains.rows(kind == Kind.ZERO)]),
        "inequalities": affine_parts(scaled_rows(rows[domains.rows(is_linear)], signs)),
        "cones": (*affine_parts(sp.vstack(parts, format="csr")), cones),
    }


def _power_cones(domains: Domains, exponents: Exponents) -> tuple[Power, Array]:
    """And a factor for each row: a dual cone holds (x, z) when the cone holds (x, z prod a^a)."""
    kind, size, which = domains
    owner = np.repeat(np.arange(len(size)), size)
    position = np.arange(len(owner)) - starts(size)[owner]
    is_base = position < exponents.lengths[which][owner]
    values = np.zeros(len(owner))
    values[is_base] = exponents.values[
        (starts(exponents.lengths)[which][owner] + position)[is_base]
    ]
    cones = Power(size, values)
    factors = np.exp(cones.sums(values * np.log(np.where(is_base, values, 1.0))))
    return cones, np.where(is_base | (kind == Kind.POW)[owner], 1.0, factors[owner])
