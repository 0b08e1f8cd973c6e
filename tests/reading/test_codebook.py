"""The shortcuts that read a column by its distinct values must give what a closer look gives."""

import numpy as np
import pandas as pd
import pytest

import cpue_helpers as cpue
from cpue_helpers.data.reading import layout, numbers
from cpue_helpers.data.reading.codebook import Codebook


def test_codes_follow_the_cells_when_a_column_changes_under_its_name():
    codebook, column = Codebook(), pd.Series(["a", "b", None, "a"], name="boat", dtype="str")
    for cells in (column, column[::-1], column[:2], column.str.upper(), column):
        codes, distinct = codebook.distinct(cells)
        assert distinct.array.take(codes).equals(cells.array)


@pytest.mark.parametrize(
    ("cells", "is_plain"),
    [
        (["1", "-20", "0"], True),
        (["1.234", "12.5"], True),
        (["1.234", "0.125"], True),
        (["1.234", "1234.567"], True),
        (["1.234", "17"], False),
        (["007", "8"], False),
        (["1,5", "2"], False),
    ],
)
def test_numbers_are_plain_only_if_their_point_cannot_separate_thousands(cells, is_plain):
    assert numbers.is_plain(pd.Series(cells, dtype="str")) == is_plain


@pytest.mark.parametrize("kinds", [30, 10**9])
def test_a_long_file_reads_alike_whether_its_values_repeat_or_not(tmp_path, kinds):
    rng, n = np.random.default_rng(1), 12_000
    frame = pd.DataFrame({"year": rng.integers(2000, 2010, n), "tag": rng.integers(0, kinds, n) / 4, "effort": 1.0})
    frame = frame.assign(catch=rng.integers(0, kinds, n) / 8).mask(rng.random((n, 4)) < [0, 0.01, 0, 0.01])
    text = frame.to_csv(index=False, lineterminator="\n").replace(",1.0,", ", 1.0 ,", 5)
    (path := tmp_path / "log.csv").write_text(f"{text}\n,Total,1,1\n")
    records = cpue.read_table(path, read={"duplicates": "keep"})
    np.testing.assert_array_equal(records[list(frame)].to_numpy(float), frame.to_numpy(float))


def test_duplicates_are_found_among_many_columns_of_text():
    rng = np.random.default_rng(1)
    cells = pd.DataFrame(rng.integers(0, [900, 3, 50, 2, 700, 700, 700, 700, 700], (1000, 9))).astype("str")
    cells = cells.sample(1500, replace=True, random_state=1)
    cells.iloc[::7, 3] = "other"
    assert (layout.duplicated(cells) == cells.duplicated()).all()
