import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import real

from cpue_helpers import InputError, read_tuning
from cpue_helpers.data.reading import lowestoft

FILE = """A title
103

2nd survey\t\t
2001 2003
1 1 0.5 0.75
1 2
2 10 20 2001
-1 -1 -1 2002
NA NA NA
Trawl
2001\t2002
1 1 0 1
-1 -1
4 2
1 0
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (path := tmp_path / "tuning.dat").write_bytes(text.encode(encoding))
        return read_tuning(path)

    return read


@pytest.mark.parametrize(
    "change",
    [
        str,
        lambda t: t.replace("\n", "\r\n"),
        lambda t: t.replace(" ", ";").replace("\t", ";"),
        lambda t: t.replace(" ", ",").replace("\t", ","),
    ],
)
def test_oddities(read, change):
    table = read(change(FILE))
    assert table.frame["index"].tolist() == [5, 10, 0.5]
    assert table.frame["fleet"].tolist() == ["2nd survey", "2nd survey", "Trawl"]
    assert table.frame["age"].isna().tolist() == [False, False, True]
    assert table.account["count"].tolist() == [8, 4, 1, 3]
    assert "declares 3 fleets, but the file holds 2" in table.warnings[0]


def test_utf_16_and_decimal_commas(read):
    assert read(FILE.replace("4 2", "4,0 2,5"), "utf-16").frame["index"].tolist() == [5, 10, 0.625]


def test_a_repeated_name_is_a_separate_series(read):
    table = read(FILE.replace("2nd survey", "Trawl"))
    assert table.frame["fleet"].unique().tolist() == ["Trawl", "Trawl (2)"]
    assert "used again at line 11" in table.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("NA NA NA\n", "", "'2nd survey', line 10: it ends after 2 of the 3 rows"),
        ("2 10 20 2001", "2 10", "'2nd survey', line 8: the row for 2001"),
        ("2 10 20 2001", "2 ten 20 2001", "'2nd survey', line 8"),
        ("NA NA NA\n", "NA NA NA\n1 2 3\n", "'2nd survey', line 11: it has more rows"),
        ("1 0\n", "", "'Trawl', line 15: it ends after 1"),
        ("1 1 0 1\n", "", "'Trawl', line 13: expected two codes"),
        ("2001\t2002", "2002 2001", "'Trawl', line 12: expected the first and last year"),
        ("1 2\n", "1 2000000000\n", "line 7: expected the first and last age"),
    ],
)
def test_a_broken_block_is_reported_by_fleet_and_line(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(FILE.replace(old, new))


def test_a_note_after_the_last_fleet(read):
    table = read(FILE.replace("103", "102") + "2020 update, by the working group\nDo not edit\n")
    assert table.frame["index"].tolist() == [5, 10, 0.5]
    assert "from line 17, was taken for a note" in table.warnings[0]
    with pytest.raises(InputError, match="'Third', line 18"):
        read(FILE.replace("103", "102") + "Third\n2001 2002\n")


@pytest.mark.parametrize(
    ("old", "new", "fleets"),
    [
        ("Trawl", "#Trawl", ["2nd survey", "#Trawl"]),
        ("2nd survey", "# revised\n#2 survey", ["#2 survey", "Trawl"]),
        ("Trawl", "# revised\nTrawl\n# its years", ["2nd survey", "Trawl"]),
        ("Trawl", "#Old\n#2001 2001\n#1 1 0 1\n#1 1\n#1 5\nTrawl", ["2nd survey", "Trawl"]),
    ],
)
def test_a_hash_starts_a_comment_unless_it_starts_a_name(read, old, new, fleets):
    frame = read(FILE.replace(old, new)).frame
    assert (frame["fleet"].unique().tolist(), frame["index"].tolist()) == (fleets, [5, 10, 0.5])


@st.composite
def fleets(draw):
    lines, rows = [], []
    for i in range(draw(st.integers(1, 3))):
        name = draw(st.sampled_from(["Fleet {}", "{}", "{} beam", "NA {}", "10{}"])).format(i)
        first, years, youngest, ages = draw(
            st.tuples(st.integers(1950, 2020), st.integers(1, 5), st.integers(0, 3), st.integers(1, 4))
        )
        lines += [name, f"{first} {first + years - 1}", "1 1 0 1", f"{youngest} {youngest + ages - 1}"]
        for year in range(first, first + years):
            effort, *catches = draw(
                st.lists(
                    st.integers(1, 2100) | st.floats(0.001, 1e6) | st.just(-1), min_size=ages + 1, max_size=ages + 1
                )
            )
            lines.append(
                draw(st.sampled_from([" ", "\t", "  \t"])).join(map(repr, [effort, *catches]))
                + draw(st.sampled_from(["", "\t", f" {year}", "\n"]))
            )
            rows += [
                (name, year, youngest + a, catch / effort if min(catch, effort) > 0 else np.nan)
                for a, catch in enumerate(catches)
            ]
    return ["Title", str(101 + i), *lines], pd.DataFrame(rows, columns=["fleet", "year", "age", "index"])


@given(fleets())
def test_round_trip(case):
    lines, expected = case
    assert lowestoft.looks_like("\n".join(lines))
    pd.testing.assert_frame_equal(lowestoft.parse("\n".join(lines))[0].reset_index(drop=True), expected)


@given(fleets(), st.data())
def test_truncated_input_is_refused_or_gives_whole_fleets(case, data):
    lines, expected = case
    try:
        found = lowestoft.parse("\n".join(lines[: data.draw(st.integers(0, len(lines) - 1))]))
    except InputError as error:
        assert "line" in str(error) or "no fleet" in str(error)
    else:
        pd.testing.assert_frame_equal(
            found[0].reset_index(drop=True), expected[expected["fleet"].isin(found[0]["fleet"])]
        )
        assert "declares" in found[1][0]


@given(fleets(), st.data())
def test_shuffled_or_cut_input_gives_a_table_or_a_message(case, data):
    text = "\n".join(data.draw(st.permutations(case[0]) | st.just(case[0])))
    try:
        frame = lowestoft.parse(text[: data.draw(st.integers(0, len(text)))])[0]
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert not (frame["index"] < 0).any()


@pytest.mark.parametrize(
    ("name", "n"),
    [
        ("turbot_north_sea.txt", 5),
        ("hake_south.low", 11),
        ("mackerel_survey.dat", 3),
        ("haddock_survey.dat", 4),
        ("plaice_irish_sea.csv", 4),
    ],
)
def test_real_files(name, n):
    table = read_tuning(real(name))
    assert (table.frame["fleet"].nunique(), table.warnings) == (n, ())


@pytest.mark.parametrize("count", ["666\n", "1000\n", "102 fleets\n", "the surveys\n", "0\n", ""])
@pytest.mark.parametrize("ages", ["-1 -1", "-1 0", "-2 -2"])
def test_as_in_sam_the_count_may_be_anything_and_a_negative_age_is_none(read, count, ages):
    table = read(FILE.replace("103\n", count).replace("\n-1 -1\n", f"\n{ages}\n"))
    assert table.frame["index"].tolist() == [5, 10, 0.5]
    assert table.frame["age"].isna().tolist() == [False, False, True]
