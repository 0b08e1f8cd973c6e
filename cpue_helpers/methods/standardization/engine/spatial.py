"""The model matrix of the other terms and a field together: its products, its Hessian, and the records' leverages."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .block_cholesky import Chain, SelectedInverse
from .fields import Field, rows_of
from .linear import Design, Gram
from .priors import Piece, PriorPrecision

Tables = tuple[np.ndarray, np.ndarray, np.ndarray]  # plain by plain; and for each block, knots by plain and by knots
_PAIRS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]  # of a triangle's corners


class StepEffects(NamedTuple):
    """The effects of the time steps: which of a design's terms they are, and their coefficients, or -1 for none."""

    term: int
    coefficients: np.ndarray  # steps by predictors


class SpatialDesign:
    """Coefficients are the design's `n_plain`, then the field's, layer by layer.

    The yearly layers are the chain's blocks, and the persistent one joins its border. Without yearly layers that
    is the only block. Each table of sums over records is one sparse product, and its transpose gives leverages.

    With many `steps`, their effects would make the border large. Each then joins the block of its own step. A record's
    shares of its knots add up to one, so the column of a step's effect is the sum of those of that step's knots.
    """

    def __init__(
        self, plain: Any, design: Design, field: Field, rows: np.ndarray | slice, steps: StepEffects | None
    ) -> None:
        self.plain = plain  # the design itself, or the pair of predictors that is made from it
        has = [np.ones(design.map.shape[1], bool)] if plain is design else plain.has
        predictors = len(has)
        self.entries = sparse.block_diag([field.mesh.pattern] * predictors, format="coo")
        self.width = predictors * len(field.mesh)  # of a layer
        self.design, self.n_plain, self.n_knots = design, int(np.sum(has)), len(field.mesh)
        self.yearly, self.n_blocks = field.term.by_year, max(field.n_layers - 1, 1)
        corners, shares = field.corners[rows], field.shares[rows]
        knots = corners + (self.n_knots * field.year.codes[rows][:, None] if self.yearly else 0)
        size = self.n_blocks * self.n_knots
        self.at_knots = rows_of(knots, shares, size)
        halved = shares[:, _PAIRS[0]] * shares[:, _PAIRS[1]] * [0.5, 0.5, 0.5, 1, 1, 1]
        self.at_pairs = rows_of(knots[:, _PAIRS[0]] * self.n_knots + corners[:, _PAIRS[1]], halved, size * self.n_knots)
        terms = np.repeat(np.arange(len(design.maps)), [to_slots.shape[1] for to_slots in design.maps])
        self.in_border = terms != (steps.term if steps else -1)  # of the design's columns
        self.columns = {
            i: slice(*np.searchsorted(terms[self.in_border], [i, i + 1])) for i in set(terms[self.in_border])
        }
        self.at_slots = {
            i: rows_of(knots * np.intp(to_slots.shape[0]) + codes[:, None], shares, size * to_slots.shape[0])
            for i, (codes, dense, to_slots) in enumerate(zip(design.codes, design.dense, design.maps))
            if dense is None and i in self.columns
        }
        self.steps = steps.coefficients if steps else np.zeros((self.n_blocks, 0), int)
        self.border = np.setdiff1d(np.arange(self.n_plain), self.steps)  # the other plain coefficients

    def _places(self) -> np.ndarray:
        """The chain's row for each coefficient."""
        p, places = len(self.border), np.empty(self.n_plain, int)
        blocks = (
            p + self.width + np.arange(self.n_blocks * (self.width + self.steps.shape[1])).reshape(self.n_blocks, -1)
        )
        places[self.border], places[self.steps[self.steps >= 0]] = (
            np.arange(p),
            blocks[:, self.width :][self.steps >= 0],
        )
        return np.concatenate([places, p + np.arange(self.width), blocks[:, : self.width].ravel()])

    def _with_steps(self, tables: np.ndarray) -> np.ndarray:
        """Each block's table, with a row for each of its step's effects below those of its knots."""
        sums = tables.reshape(self.n_blocks, -1, self.n_knots, tables.shape[2]).sum(axis=2)
        return np.concatenate([tables, sums * (self.steps >= 0)[:, :, None]], axis=1)

    def _onto_knots(self, tables: np.ndarray) -> np.ndarray:
        """The transpose of `_with_steps`."""
        own = tables[:, self.width :] * (self.steps >= 0)[:, :, None]
        return tables[:, : self.width] + np.repeat(own, self.n_knots, axis=1)

    def _at_records(self, layers: np.ndarray) -> np.ndarray:
        return self.at_knots @ layers.ravel()

    def _at_knots(self, by_record: np.ndarray) -> np.ndarray:
        return (self.at_knots.T @ by_record).reshape(self.n_blocks, -1)

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        layers = coefficients[self.n_plain :].reshape(-1, self.width)
        whole = layers[1:] + layers[0] if self.yearly else layers
        return self.plain.times(coefficients[: self.n_plain]) + self._at_records(whole)

    def transposed_times(self, by_record: np.ndarray) -> np.ndarray:
        blocks = self._at_knots(by_record)
        persistent = [blocks.sum(axis=0)] if self.yearly else []
        return np.concatenate([self.plain.transposed_times(by_record), *persistent, blocks.ravel()])

    def _tables(self, weights: np.ndarray) -> Tables:
        """Z'WZ, as if there were no persistent layer beside the blocks."""
        m, design = self.n_knots, self.design
        blocks = (self.at_pairs.T @ weights).reshape(-1, m, m)
        for block in blocks:
            block += block.T.copy()
        sides = np.empty((self.n_blocks * m, self.in_border.sum()))
        for i, own in self.columns.items():
            dense, to_slots = design.dense[i], design.maps[i]
            table = self.at_slots[i].T @ weights if dense is None else self.at_knots.T @ (weights[:, None] * dense)
            sides[:, own] = table.reshape(len(sides), -1) @ to_slots
        return design.gram(weights).whole(), sides.reshape(self.n_blocks, m, sides.shape[1]), blocks

    def _is_lasting(self, piece: Piece) -> bool:
        return self.yearly and piece.layers.start == 0

    def hessian(self, weights: np.ndarray, penalty: PriorPrecision) -> Chain:
        """Z'WZ plus a penalty."""
        (border, sides, blocks), p = self._tables(weights), len(self.border)
        border = border[np.ix_(self.border, self.border)]
        border[np.diag_indices(p)] += penalty.plain[self.border] + 1e-13 * np.diag(border)
        if self.yearly:
            sides = np.concatenate([sides, blocks], axis=2)
            persistent = sides.sum(axis=0)
            border = np.block([[border, persistent[:, :p].T], [persistent]])
        if self.steps.size:
            sides = self._with_steps(sides)
            blocks = self._with_steps(self._with_steps(blocks).transpose(0, 2, 1))
            for i, own in enumerate(self.steps.T, self.width):
                blocks[:, i, i] = np.where(own >= 0, blocks[:, i, i] * (1 + 1e-13), 1)
            sides, blocks = np.ascontiguousarray(sides), np.ascontiguousarray(blocks)
        for piece in penalty.pieces:
            within = piece.within.toarray()
            for block, own in zip([border[p:, p:]] if self._is_lasting(piece) else blocks, np.diag(piece.between)):
                block[piece.knots, piece.knots] += own * within
        chained = [piece for piece in penalty.pieces if not self._is_lasting(piece)]
        links = np.array([np.diag(piece.between, 1) for piece in chained]).T
        coupling, ties = sparse.block_diag([piece.within for piece in chained], format="csr"), {}
        coupling.resize(blocks.shape[1:])
        owners = coupling.indices // self.n_knots  # the predictor of each entry
        for t in np.flatnonzero(links.any(axis=1)):
            values = coupling.data * links[t][owners]
            ties[int(t)] = sparse.csr_array((values, coupling.indices, coupling.indptr), coupling.shape)
        return Chain(border, sides, blocks, ties, self.entries, self._places() if self.steps.size else None)

    def leverage(self, inverse: SelectedInverse) -> np.ndarray:
        """z'Vz for every record."""
        p, field, sides = len(self.border), inverse.blocks, inverse.sides
        if self.steps.size:
            field, sides = self._onto_knots(self._onto_knots(field).transpose(0, 2, 1)), self._onto_knots(sides)
        plain, with_plain = np.zeros((self.n_plain, self.n_plain)), sides[:, :, :p]
        plain[np.ix_(self.border, self.border)] = inverse.border[:p, :p]
        if self.yearly:
            with_lasting = sides[:, :, p:]
            field = field + with_lasting + with_lasting.transpose(0, 2, 1) + inverse.border[p:, p:]
            with_plain = with_plain + inverse.border[p:, :p]
        return self._leverage(plain, with_plain, field)

    def _leverage(self, plain: np.ndarray, sides: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        design, half = self.design, self.at_pairs @ blocks.ravel()
        with_plain = sides.reshape(self.n_blocks * self.n_knots, sides.shape[2])
        for i, own in self.columns.items():
            dense, to_slots = design.dense[i], design.maps[i]
            table = with_plain[:, own] @ to_slots.T
            if dense is None:
                half += self.at_slots[i] @ table.ravel()
            else:
                half += np.einsum("ij,ij->i", self.at_knots @ table, dense)
        return 2 * half + design.leverage(Gram.of(plain, len(design.estimated[0])))

    def trace(self, inverse: SelectedInverse, piece: Piece) -> float:
        """The trace of a piece of a prior times the inverse."""
        rows, columns, within = self.entries.row, self.entries.col, np.zeros((self.width, self.width))
        within[piece.knots, piece.knots] = piece.within.toarray()
        values = within[rows, columns]
        if self._is_lasting(piece):
            return piece.between[0, 0] * inverse.border[len(self.border) + rows, len(self.border) + columns] @ values
        own = np.diag(piece.between) @ inverse.blocks[:, rows, columns] @ values
        return own + 2 * np.diag(piece.between, 1) @ inverse.neighbours @ values
