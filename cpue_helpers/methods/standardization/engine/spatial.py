"""The model matrix of the other terms and a field together: its products, its Hessian, and the records' leverages."""

import numpy as np
from scipy import sparse

from .chain import Chain, Selected
from .fields import Field, rows_of
from .linear import Design, Gram

_PAIRS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]  # of a triangle's corners


class SpatialDesign:
    """Coefficients are the design's `n_plain`, then the field's, layer by layer.

    The yearly layers are the chain's blocks, and the lasting one joins its border. Without yearly layers the lasting
    one is the only block. Each table of sums over records is one sparse product, and its transpose gives leverages.
    """

    def __init__(self, design: Design, field: Field, rows: np.ndarray | slice) -> None:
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

    def layers(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients[self.n_plain :].reshape(-1, self.n_knots)

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        layers = self.layers(coefficients)
        whole = layers[1:] + layers[0] if self.yearly else layers
        return self.design.times(coefficients[: self.n_plain]) + self.at_knots @ whole.ravel()

    def transposed_times(self, by_record: np.ndarray) -> np.ndarray:
        blocks = self.at_knots.T @ by_record
        lasting = [blocks.reshape(-1, self.n_knots).sum(axis=0)] if self.yearly else []
        return np.concatenate([self.design.transposed_times(by_record), *lasting, blocks])

    def hessian(self, weights: np.ndarray, penalty: np.ndarray, between: np.ndarray, within: sparse.csr_array) -> Chain:
        """Z'WZ, plus the plain coefficients' `penalty`, plus the Kronecker product of `between` and `within`."""
        p, m, design = self.n_plain, self.n_knots, self.design
        blocks = (self.at_pairs.T @ weights).reshape(-1, m, m)
        for block in blocks:
            block += block.T.copy()
        sides = np.empty((self.n_blocks * m, p + m * self.yearly))
        for i, (own, dense, to_slots) in enumerate(zip(self.columns, design.dense, design.maps)):
            table = self.at_slots[i].T @ weights if dense is None else self.at_knots.T @ (weights[:, None] * dense)
            sides[:, own] = table.reshape(len(sides), -1) @ to_slots
        sides = sides.reshape(self.n_blocks, m, -1)
        border = design.gram(weights).whole()
        border[np.diag_indices(p)] += penalty + 1e-13 * np.diag(border)
        prior = within.toarray()
        if self.yearly:
            sides[:, :, p:] = blocks
            lasting = sides.sum(axis=0)
            border = np.block([[border, lasting[:, :p].T], [lasting[:, :p], lasting[:, p:] + between[0, 0] * prior]])
        among = between[-self.n_blocks :, -self.n_blocks :]
        for block, own_precision in zip(blocks, np.diag(among)):
            block += own_precision * prior
        return Chain(border, sides, blocks, np.diag(among, 1), within)

    def leverage(self, inverse: Selected) -> np.ndarray:
        """z'Vz for every record."""
        p, design = self.n_plain, self.design
        field, with_plain = inverse.blocks, inverse.sides[:, :, :p]
        if self.yearly:
            with_lasting = inverse.sides[:, :, p:]
            field = field + with_lasting + with_lasting.transpose(0, 2, 1) + inverse.border[p:, p:]
            with_plain = with_plain + inverse.border[p:, :p]
        half, with_plain = self.at_pairs @ field.ravel(), with_plain.reshape(-1, p)
        for i, (own, dense, to_slots) in enumerate(zip(self.columns, design.dense, design.maps)):
            table = with_plain[:, own] @ to_slots.T
            if dense is None:
                half += self.at_slots[i] @ table.ravel()
            else:
                half += np.einsum("ij,ij->i", self.at_knots @ table, dense)
        return 2 * half + design.leverage(Gram.of(inverse.border[:p, :p], self.columns[0].stop))

    def traces(self, chain: Chain, matrix: sparse.csr_array) -> np.ndarray:
        """The trace of a matrix times the covariance of two layers, for each pair of layers that the prior ties."""
        inverse, entries, p = chain.selected, chain.coupling.tocoo(), self.n_plain
        values = matrix.toarray()[entries.row, entries.col]
        own = inverse.blocks[:, entries.row, entries.col] @ values
        neighbours = inverse.neighbours @ values
        if self.yearly:
            own = np.append(inverse.border[p + entries.row, p + entries.col] @ values, own)
            neighbours = np.append(0, neighbours)
        return np.diag(own) + np.diag(neighbours, 1) + np.diag(neighbours, -1)
