"""The model matrix of the other terms and a field together: its products, its Hessian, and the records' leverages."""

from typing import Any

import numpy as np
from scipy import sparse

from .block_cholesky import Chain, SelectedInverse
from .fields import Field, rows_of
from .linear import Design, Gram
from .priors import Piece, PriorPrecision

Tables = tuple[np.ndarray, np.ndarray, np.ndarray]  # plain by plain; and for each block, knots by plain and by knots
_PAIRS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]  # of a triangle's corners


class SpatialDesign:
    """Coefficients are the design's `n_plain`, then the field's, layer by layer.

    The yearly layers are the chain's blocks, and the lasting one joins its border. Without yearly layers the lasting
    one is the only block. Each table of sums over records is one sparse product, and its transpose gives leverages.
    """

    def __init__(self, design: Design, field: Field, rows: np.ndarray | slice, predictors: int = 1) -> None:
        self.plain: Any = design
        self.entries = sparse.block_diag([field.mesh.pattern] * predictors, format="coo")
        self.width = predictors * len(field.mesh)  # of a layer
        self.design, self.n_plain, self.n_knots = design, design.map.shape[1], len(field.mesh)
        self.yearly, self.n_blocks = field.term.by_year, max(field.n_layers - 1, 1)
        corners, shares = field.corners[rows], field.shares[rows]
        knots = corners + (self.n_knots * field.year.codes[rows][:, None] if self.yearly else 0)
        size = self.n_blocks * self.n_knots
        self.at_knots = rows_of(knots, shares, size)
        halved = shares[:, _PAIRS[0]] * shares[:, _PAIRS[1]] * [0.5, 0.5, 0.5, 1, 1, 1]
        self.at_pairs = rows_of(knots[:, _PAIRS[0]] * self.n_knots + corners[:, _PAIRS[1]], halved, size * self.n_knots)
        self.at_slots = {
            i: rows_of(knots * np.intp(to_slots.shape[0]) + codes[:, None], shares, size * to_slots.shape[0])
            for i, (codes, dense, to_slots) in enumerate(zip(design.codes, design.dense, design.maps))
            if dense is None
        }
        ends = np.cumsum([to_slots.shape[1] for to_slots in design.maps])
        self.columns = [slice(start, end) for start, end in zip([0, *ends], ends)]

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
        lasting = [blocks.sum(axis=0)] if self.yearly else []
        return np.concatenate([self.plain.transposed_times(by_record), *lasting, blocks.ravel()])

    def _tables(self, weights: np.ndarray) -> Tables:
        """Z'WZ, as if there were no lasting layer beside the blocks."""
        m, design = self.n_knots, self.design
        blocks = (self.at_pairs.T @ weights).reshape(-1, m, m)
        for block in blocks:
            block += block.T.copy()
        sides = np.empty((self.n_blocks * m, self.columns[-1].stop))
        for i, (own, dense, to_slots) in enumerate(zip(self.columns, design.dense, design.maps)):
            table = self.at_slots[i].T @ weights if dense is None else self.at_knots.T @ (weights[:, None] * dense)
            sides[:, own] = table.reshape(len(sides), -1) @ to_slots
        return design.gram(weights).whole(), sides.reshape(self.n_blocks, m, -1), blocks

    def _in_border(self, piece: Piece) -> bool:
        return self.yearly and piece.layers.start == 0

    def hessian(self, weights: np.ndarray, penalty: PriorPrecision) -> Chain:
        """Z'WZ plus a penalty."""
        (border, sides, blocks), p = self._tables(weights), self.n_plain
        border[np.diag_indices(p)] += penalty.plain + 1e-13 * np.diag(border)
        if self.yearly:
            sides = np.concatenate([sides, blocks], axis=2)
            lasting = sides.sum(axis=0)
            border = np.block([[border, lasting[:, :p].T], [lasting]])
        for piece in penalty.pieces:
            within = piece.within.toarray()
            for block, own in zip([border[p:, p:]] if self._in_border(piece) else blocks, np.diag(piece.between)):
                block[piece.knots, piece.knots] += own * within
        chained = [piece for piece in penalty.pieces if not self._in_border(piece)]
        links = np.array([np.diag(piece.between, 1) for piece in chained]).T
        coupling, ties = sparse.block_diag([piece.within for piece in chained], format="csr"), {}
        for t in np.flatnonzero(links.any(axis=1)):
            ties[int(t)] = sparse.diags_array(np.repeat(links[t], self.n_knots), format="csr") @ coupling
        return Chain(border, sides, blocks, ties, self.entries)

    def leverage(self, inverse: SelectedInverse) -> np.ndarray:
        """z'Vz for every record."""
        p, field, with_plain = self.n_plain, inverse.blocks, inverse.sides[:, :, : self.n_plain]
        if self.yearly:
            with_lasting = inverse.sides[:, :, p:]
            field = field + with_lasting + with_lasting.transpose(0, 2, 1) + inverse.border[p:, p:]
            with_plain = with_plain + inverse.border[p:, :p]
        return self._leverage(inverse.border[:p, :p], with_plain, field)

    def _leverage(self, plain: np.ndarray, sides: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        design, half, with_plain = self.design, self.at_pairs @ blocks.ravel(), sides.reshape(-1, len(plain))
        for i, (own, dense, to_slots) in enumerate(zip(self.columns, design.dense, design.maps)):
            table = with_plain[:, own] @ to_slots.T
            if dense is None:
                half += self.at_slots[i] @ table.ravel()
            else:
                half += np.einsum("ij,ij->i", self.at_knots @ table, dense)
        return 2 * half + design.leverage(Gram.of(plain, self.columns[0].stop))

    def trace(self, inverse: SelectedInverse, piece: Piece) -> float:
        """Of a piece of a prior times the inverse."""
        rows, columns, within = self.entries.row, self.entries.col, np.zeros((self.width, self.width))
        within[piece.knots, piece.knots] = piece.within.toarray()
        values = within[rows, columns]
        if self._in_border(piece):
            return piece.between[0, 0] * inverse.border[self.n_plain + rows, self.n_plain + columns] @ values
        own = np.diag(piece.between) @ inverse.blocks[:, rows, columns] @ values
        return own + 2 * np.diag(piece.between, 1) @ inverse.neighbours @ values
