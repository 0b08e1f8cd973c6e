"""What can be read in two ways is refused with the key that settles it. What the file settles is read."""

from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH
from support import r

from cpue_helpers import InputError, read_table
from cpue_helpers.data.reading import dates, serials

ORIGINS = {"excel": "1899-12-30", "excel1904": "1904-01-01", "sas": "1960-01-01", "r": "1970-01-01"}


@pytest.fixture(autouse=True)
def in_2027(monkeypatch):
    """Which dates lie in the future depends on the day."""

    class Fixed(date):
        @classmethod
        def today(cls):
            return date(2027, 6, 1)

    for module in (dates, serials):
        monkeypatch.setattr(module, "date", Fixed)


def days(years, origin):
    """The first and the last day of each year."""
    ends = [pd.Timestamp(year, *day) for year in years for day in ((1, 1), (12, 31))]
    return [(day - pd.Timestamp(ORIGINS[origin])).days for day in ends]


def twice(years):
    return [year for year in years for _ in range(2)]


def saved(folder, name="log.csv", **columns):
    pd.DataFrame({"catch": 1.5} | columns).to_csv(folder / name, index=False)
    return folder / name


def years_of(source, **read):
    return read_table(source, columns={"date": "date"}, read=read).frame["year"].tolist()


@pytest.mark.parametrize("origin", ["excel", "sas", "r"])
@pytest.mark.parametrize("first", [1925, 1952, 1975, 1998, 2010, 2019])
def test_serial_dates_are_right_or_refused_and_the_key_settles_them(tmp_path, origin, first):
    years = range(first, first + 8)
    path = saved(tmp_path, date=days(years, origin))
    assert years_of(path, date_origin=origin) == twice(years)
    if origin == "excel" and first >= 1975:  # Any other origin puts these in the future.
        assert years_of(path) == twice(years)
    else:
        with pytest.raises(InputError, match=rf"{first}-{first + 7} as [^;]*\(`{origin}`\).*date_origin"):
            years_of(path)


@pytest.mark.parametrize("origin", ["excel", "sas", "r"])
def test_a_column_of_years_settles_the_origin(tmp_path, origin):
    years = range(1972, 1980)
    frame = read_table(saved(tmp_path, date=days(years, origin), year=twice(years))).frame
    assert frame["month"].tolist() == [1, 12] * 8


def test_written_dates_settle_the_origin_only_of_serials_of_the_same_years(tmp_path):
    written = [f"{year}-06-15" for year in range(2010, 2020)]
    assert years_of(saved(tmp_path, date=[*written, *days([2010, 2019], "excel")]))[-4:] == twice([2010, 2019])
    with pytest.raises(InputError, match="date_origin"):  # These span the written years by no origin.
        years_of(saved(tmp_path, date=[*written, *days([1931, 1938], "excel")]))


def test_one_mistyped_serial_rules_out_no_origin(tmp_path):
    with pytest.raises(InputError, match="`sas`"):
        years_of(saved(tmp_path, date=[*days(range(2000, 2015), "sas"), 40_000]))
    assert years_of(saved(tmp_path, date=days([2001], "excel1904")), date_origin="excel1904") == [2001, 2001]


@pytest.mark.parametrize(("origin", "epoch"), [("excel", WINDOWS_EPOCH), ("excel1904", MAC_EPOCH)])
def test_a_workbook_tells_its_date_system_and_its_typed_dates(tmp_path, origin, epoch):
    def workbook(values):
        book = openpyxl.Workbook()
        book.epoch = epoch
        for row in [("date", "catch"), *((value, 1) for value in values)]:
            book.active.append(row)
        book.save(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    assert years_of(workbook([datetime(1952, 1, 1), datetime(1959, 12, 31)])) == [1952, 1959]
    assert years_of(workbook(days([2001, 2009], origin))) == twice([2001, 2009])
    with pytest.raises(InputError, match="date_origin"):  # R may have written these.
        years_of(workbook(days([1952, 1953], origin)))


@pytest.mark.parametrize("unit", [1, 1000], ids=["seconds", "milliseconds"])
@pytest.mark.parametrize("origin", ["r", "sas"])
def test_counts_of_seconds(tmp_path, origin, unit):
    path = saved(tmp_path, date=[day * 86_400 * unit for day in days([2005, 2012], origin)])
    with pytest.raises(InputError, match="date_origin"):
        years_of(path)
    assert years_of(path, date_origin=origin) == twice([2005, 2012])


def test_unix_time_at_the_new_year_needs_its_zone(tmp_path):
    path = saved(tmp_path, date=[1_577_833_500, 1_590_000_001])  # The first is 23:05 UTC on 31 December 2019.
    with pytest.raises(InputError, match="time_zone"):
        years_of(path, date_origin="r")
    assert years_of(path, date_origin="r", time_zone="Europe/Oslo") == [2020, 2020]


@pytest.mark.parametrize("time", ["23", "2359", "235959"])
def test_a_date_and_hour_without_separators_is_no_count_of_seconds(tmp_path, time):
    assert years_of(saved(tmp_path, date=[f"19991231{time}", f"20200101{time}"])) == [1999, 2020]


def test_two_digit_years_in_dates(tmp_path):
    assert years_of(saved(tmp_path, date=["31/12/98", "30/06/03"])) == [1998, 2003]
    path = saved(tmp_path, date=[f"31/12/{year}" for year in range(24, 36)])
    with pytest.raises(InputError, match="two centuries.*earliest_year"):
        years_of(path)
    assert years_of(path, earliest_year=1924) == list(range(1924, 1936))


def test_two_digit_years_that_could_be_days(tmp_path):
    path = saved(tmp_path, date=[f"{year:02}/03/01" for year in range(1, 28)])
    with pytest.raises(InputError, match="date_order"):
        years_of(path)
    assert years_of(path, date_order="ymd") == list(range(2001, 2028))


@pytest.mark.parametrize("later", [[0, 1], [2000, 2001]])
def test_two_digit_years_across_files(tmp_path, later):
    paths = [saved(tmp_path, "a.csv", year=[98, 99]), saved(tmp_path, "b.csv", year=later)]
    with pytest.raises(InputError, match="earliest_year"):
        read_table(paths)
    assert read_table(paths, read={"earliest_year": 1990}).frame["year"].tolist() == [1998, 1999, 2000, 2001]


@pytest.mark.parametrize("code", [999, 9999, 9999999])
def test_a_catch_that_may_be_a_code(tmp_path, code):
    path = saved(tmp_path, year=2001, catch=[3, 12, code, 40])
    with pytest.raises(InputError, match=f"row 4: '{code}'.*missing.*not_missing"):
        read_table(path)
    assert read_table(path, read={"missing": [code]}).frame["catch"].sum() == 55
    assert read_table(path, read={"not_missing": [code]}).frame["catch"].sum() == 55 + code


def test_an_effort_in_whole_hours_that_may_be_a_code(tmp_path):
    with pytest.raises(InputError, match="'99'"):
        read_table(saved(tmp_path, year=2001, effort=[1, 2, 99]))


def test_a_code_is_not_multiplied_out_of_sight(tmp_path):
    path = saved(tmp_path, year=2001, hours=[1, 2, 9999])
    with pytest.raises(InputError, match="9999"):
        read_table(path, derive={"effort": "hours * 60"})


def test_a_class_numbered_99_is_kept(tmp_path):
    assert read_table(saved(tmp_path, year=2001, bait=[1, 2, 99])).frame["bait"].tolist() == [1, 2, 99]


def test_a_file_whose_effort_has_another_header_is_not_left_out(tmp_path):
    paths = [saved(tmp_path, "a.csv", year=[2001], effort=2), saved(tmp_path, "b.csv", year=[2002], timer=3)]
    with pytest.raises(InputError, match="no column for 'effort' in b.csv"):
        read_table(paths)


def test_durations_that_r_saved_in_unlike_units_are_not_stacked(tmp_path):
    table = "data.frame(year = 2001, catch = 1, effort = as.difftime(2, units = unit))"
    r(f"for (unit in c('mins', 'hours')) saveRDS({table}, file.path({tmp_path.as_posix()!r}, paste0(unit, '.rds'))); 1")
    with pytest.raises(InputError, match="different units: hours in hours.rds, mins in mins.rds"):
        read_table(str(tmp_path / "*.rds"))


def test_a_sheet_with_one_more_column_does_not_hide_the_other_years(tmp_path):
    log = pd.DataFrame({"year": [2001], "vessel": "a", "catch": 1, "effort": 2})
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        log.to_excel(book, sheet_name="2001", index=False)
        log.assign(year=2002, depth=30).to_excel(book, sheet_name="2002", index=False)
        log.drop(columns="vessel").to_excel(book, sheet_name="Totals", index=False)
    with pytest.raises(InputError, match=r"could hold the data: 2002, 2001\. Set `read: \{sheet"):
        read_table(tmp_path / "log.xlsx")


def test_a_misspelt_species_among_the_target_is_refused(tmp_path):
    path = saved(tmp_path, year=2001, haul=[1, 1], species=["cod", "haddock"])
    with pytest.raises(InputError, match="'hadock', which no row has. Did you mean 'haddock'"):
        read_table(path, target=["cod", "hadock"])


def test_last_years_without_values_are_rows_and_no_notes(tmp_path):
    (path := tmp_path / "covariance.csv").write_text("year,2001,2002,2003\n2001,0.1,0,\n2002,0,0.1,\n2003,,,\n")
    table = read_table(path)
    assert table.frame["year"].tolist() == [2001, 2002, 2003] and not table.warnings
