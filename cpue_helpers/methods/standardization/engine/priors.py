"""The prior of the coefficients under a field, and the parameters that it has for each predictor.

Those are the logs of the ranges and SDs, atanh(rho), and the two entries of the logarithm of the matrix of anisotropy.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cpue_helpers.core import times

from ..terms import Term
from .block_cholesky import inverted
from .fields import Field

Name = tuple[int, str]  # a predictor, and a parameter of its field
RANGES = (0.005, 5.0)  # the bounds of a range, in diameters of the grounds
MOST_STRETCH = 3.0  # the log of the ratio of the longest range to the shortest
_SDS, _MOST_RHO = (1e-3, 50.0), 0.999
_OFF = 1e8  # the precision of the layers that a predictor lacks
_STEP = 1e-5


class Piece(NamedTuple):
    """The Kronecker product over some `layers` and `knots`: the persistent or yearly field of one predictor."""

    layers: slice
    knots: slice
    between: np.ndarray
    within: Any  # sparse in a precision, and dense in a covariance


class PriorPrecision(NamedTuple):
    """A precision, its inverse or a derivative: a diagonal for the plain coefficients, and pieces for the field's."""

    plain: np.ndarray
    pieces: list[Piece]
    shape: tuple[int, int]  # layers by knots

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        plain, field = np.split(coefficients, [len(self.plain)])
        found = np.zeros(self.shape)
        for layers, knots, between, within in self.pieces:
            found[layers, knots] += between @ (within @ field.reshape(self.shape)[layers, knots].T).T
        return np.append(self.plain * plain, found)

    def scaled(self, factor: float) -> "PriorPrecision":
        pieces = [piece._replace(between=factor * piece.between) for piece in self.pieces]
        return PriorPrecision(factor * self.plain, pieces, self.shape)

    def inverse(self) -> tuple["PriorPrecision", float]:
        """The covariance, and the log determinant of the precision. Free coefficients have no part in either."""
        penalized = self.plain > 0
        pieces, log_determinant = [], np.log(self.plain[penalized]).sum()
        distinct = {id(piece.within): piece.within for piece in self.pieces}
        inverses = {key: inverted(within.toarray()) for key, within in distinct.items()}
        for piece in self.pieces:
            (between, log_between), (within, log_within) = inverted(piece.between), inverses[id(piece.within)]
            pieces.append(piece._replace(between=between, within=within))
            log_determinant += len(between) * log_within + len(within) * log_between
        plain = np.divide(1, self.plain, out=np.zeros(len(penalized)), where=penalized)
        return PriorPrecision(plain, pieces, self.shape), float(log_determinant)

    def trace(self, covariance: "PriorPrecision") -> float:
        """The trace of its product with a covariance."""
        pairs = [(a, b) for a in self.pieces for b in covariance.pieces if (a.layers, a.knots) == (b.layers, b.knots)]
        field = sum(np.sum(a.between * b.between) * a.within.multiply(b.within).sum() for a, b in pairs)
        return self.plain @ covariance.plain + field

    def matrix(self) -> sparse.csr_array:
        size = len(self.plain) + self.shape[0] * self.shape[1]
        numbers = np.arange(len(self.plain), size).reshape(self.shape)
        found = sparse.diags_array(np.append(self.plain, np.zeros(numbers.size)), format="csr")
        for layers, knots, between, within in self.pieces:
            own, at = sparse.kron(sparse.csr_array(between), within, format="coo"), numbers[layers, knots].ravel()
            found += sparse.csr_array((own.data, (at[own.row], at[own.col])), (size, size))
        return found


def _names(term: Term) -> list[str]:
    has = {"sd_year": term.by_year, "rho": term.time == "ar1", "range_year": term.separate_ranges}
    has |= {"stretch": term.anisotropy, "skew": term.anisotropy}
    return ["range", "sd_space", *(name for name in has if has[name])]


class FieldPriors:
    """`terms` has the field of each predictor, or None. Between them they have all the layers of `field`."""

    def __init__(self, field: Field, terms: Sequence[Term | None]) -> None:
        self.field, self.terms, self.shape = field, terms, (field.n_layers, len(terms) * len(field.mesh))
        self.names = [(side, name) for side, term in enumerate(terms) if term for name in _names(term)]
        self._within = lru_cache(32)(field.mesh.precision)

    def start(self, known: Mapping[Name, float]) -> dict[Name, tuple[float, float, float]]:
        """Each parameter's first value, and its bounds."""
        ranges, rho = np.log(self.field.mesh.diameter * np.array([0.25, *RANGES])), np.arctanh(_MOST_RHO)
        usual = {"range": ranges, "range_year": ranges, "rho": (np.arctanh(0.5), -rho, rho)}
        usual |= {"sd_space": np.log([0.7, *_SDS]), "sd_year": np.log([0.4, *_SDS])}
        usual |= dict.fromkeys(("stretch", "skew"), (0.0, -MOST_STRETCH, MOST_STRETCH))
        found = {key: usual[key[1]] for key in self.names}
        return {key: (known.get(key, value), lower, upper) for key, (value, lower, upper) in found.items()}

    def pieces(self, values: Mapping[Any, float]) -> list[Piece]:
        found, size, n_years = [], len(self.field.mesh), self.field.n_layers - 1
        for side, term in enumerate(self.terms):
            own = {name: values[at, name] for at, name in self.names if at == side}
            shape = own.get("stretch", 0.0), own.get("skew", 0.0)
            persistent, yearly = ((_OFF * np.eye(n), sparse.eye_array(size, format="csr")) for n in (1, n_years))
            if term:
                persistent = np.exp([[-2 * own["sd_space"]]]), self._within(np.exp(own["range"]), *shape)
            if term and term.by_year:
                between = self._between_years(term, np.tanh(own.get("rho", 0.0))) * np.exp(-2 * own["sd_year"])
                yearly = between, self._within(np.exp(own.get("range_year", own["range"])), *shape)
            knots = slice(side * size, (side + 1) * size)
            found.append(Piece(slice(0, 1), knots, *persistent))
            found += [Piece(slice(1, None), knots, *yearly)] if n_years else []
        return found

    def _between_years(self, term: Term, rho: float) -> np.ndarray:
        """The precision of the yearly values at one place. A year without records still counts as a step."""
        gaps = np.diff([times.count_of(time) for time in self.field.year.levels])
        carried, fresh = (np.ones(len(gaps)), gaps) if term.time == "rw" else (rho**gaps, 1 - rho ** (2 * gaps))
        found, at = np.diag(np.append(1, 1 / fresh) + np.append(carried**2 / fresh, 0)), np.arange(len(gaps))
        found[at, at + 1] = found[at + 1, at] = -carried / fresh
        return found

    def derivative(self, values: Mapping[Any, float], name: Name) -> list[Piece]:
        """Of the pieces that a parameter bears on. Each parameter is in just one of the two factors."""
        factor, found = "between" if name[1] in ("sd_space", "sd_year", "rho") else "within", []
        for above, below in zip(*(self.pieces({**values, name: values[name] + step}) for step in (_STEP, -_STEP))):
            if abs(change := getattr(above, factor) - getattr(below, factor)).max() > 0:
                found.append(above._replace(**{factor: change / (2 * _STEP)}))
        return found


def readable(parameters: Mapping[Name, float], side: int) -> dict[str, float]:
    """One predictor's parameters as model.csv has them. With anisotropy, a range is the geometric mean of two."""
    own = {name: value for (at, name), value in parameters.items() if at == side}
    plain = [name for name in own if name not in ("stretch", "skew")]
    found = {name: float(np.tanh(own[name]) if name == "rho" else np.exp(own[name])) for name in plain}
    if "stretch" in own:
        longer = float(np.exp(np.hypot(own["stretch"], own["skew"]) / 2))
        found |= {"range_major": found["range"] * longer, "range_minor": found["range"] / longer}
        found["angle"] = float(np.degrees(np.arctan2(own["skew"], own["stretch"])) / 2 % 180)
    return found
