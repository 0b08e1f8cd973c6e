"""What R saves: classes of columns, workspaces, times without a zone, and FLR's indices."""

import zipfile

import pandas as pd
import pytest
from readers import read_table
from support import r, real, said

from cpue_helpers import InputError, read_tuning
from cpue_helpers.data.reading import Column
from cpue_helpers.data.records import origin_of

YEARLY = [Column("year", "year"), Column("catch", "amount")]
MONTHLY = [*YEARLY, Column("month", "month")]
FRAME = "d <- data.frame(year = 2001:2004, catch = c(1, 2, 3, 4))"


@pytest.fixture
def saved(tmp_path):
    def saved(script):
        """The file that a script writes to `path`."""
        r(f"path <- {(tmp_path / 'saved').as_posix()!r}; {FRAME}; {script}; 1")
        return tmp_path / "saved"

    return saved


def listed(values):
    return [None if pd.isna(value) else value for value in values]


def test_classes_of_columns(saved):
    path = saved("""
        int64 <- function(low, high) structure(
            readBin(writeBin(as.integer(rbind(low, high)), raw(), endian = "little"), "double", 4, endian = "little"),
            class = "integer64")
        d$catch <- int64(c(10, 0, 30, 40), c(0, NA, 0, 0))
        d$vessel <- int64(c(1, 2, 1, 2), rep(2^28, 4))
        d$z <- scale(c(1, 1, 1, 5))
        d$m <- cbind(a = 1:4, b = 5:8)
        d$inner <- data.frame(x = 4:1)
        d$tags <- list(1, 1:2, "a", NULL)
        d$zone <- as.character(c(7L, NA, 100000L, 7L))
        d$gear <- structure(c(1, 2, 9, 1), labels = c(Trawl = 1, Line = 2), na_values = 9, class = "haven_labelled")
        d$geometry <- structure(lapply(1:4, function(i) structure(c(i, 50 + i), class = c("XY", "POINT", "sfg"))),
            class = c("sfc_POINT", "sfc"))
        class(d) <- c("sf", "tbl_df", "data.frame")
        saveRDS(d, path)""")
    table = read_table(path)
    assert {name: listed(values) for name, values in table.frame.items()} == {
        "year": [2001, 2002, 2003, 2004],
        "catch": [10, None, 30, 40],
        "vessel": [str(2**60 + i) for i in (1, 2, 1, 2)],
        "zone": ["7", None, "100000", "7"],
        "gear": ["Trawl", "Line", None, "Trawl"],
        "z": [-0.5, -0.5, -0.5, 1.5],
        "m.a": [1, 2, 3, 4],
        "m.b": [5, 6, 7, 8],
        "inner.x": [4, 3, 2, 1],
        "geometry.x": [1, 2, 3, 4],
        "geometry.y": [51, 52, 53, 54],
    }
    assert not read_table(path, roles=[YEARLY[0]]).warnings
    with pytest.raises(InputError, match="'tags' holds an R list"):
        read_table(path, roles=YEARLY, columns={"catch": "tags"})


def test_two_columns_of_one_name_are_refused_only_if_needed(saved):
    path = saved("saveRDS(cbind(d, catch = 5:8), path)")
    with pytest.raises(InputError, match="'catch' fits several headers"):
        read_table(path, roles=YEARLY)
    assert len(read_table(path, roles=YEARLY[:1]).frame) == 4


@pytest.mark.parametrize("how", ["ascii = TRUE", "version = 2", "compress = 'xz'"])
def test_ways_of_saving(saved, tmp_path, how):
    path = saved(f"d$vessel <- iconv('S\\u00f8', 'UTF-8', 'latin1'); saveRDS(d, path, {how})")
    with zipfile.ZipFile(zipped := tmp_path / "log.zip", "w") as archive:
        archive.write(path, "log.rds")
    assert read_table(zipped).frame.iloc[3].tolist() == [2004, 4, "Sø"]


def test_text_columns_with_gaps_repeats_and_two_encodings(saved):
    path = saved(
        "d$port <- c('S\\u00f8', NA, iconv('S\\u00f8', 'UTF-8', 'latin1'), strrep('x', 300)); "
        "d$gear <- c('', 'pot', 'pot', 'net'); none <- character(0); save(d, none, file = path, compress = FALSE)"
    )
    frame = read_table(path).frame
    assert listed(frame["port"]) == ["Sø", None, "Sø", "x" * 300] and listed(frame["gear"]) == [
        None,
        "pot",
        "pot",
        "net",
    ]
    path.write_bytes(path.read_bytes().partition(b"x" * 200)[0])
    with pytest.raises(InputError, match="damaged"):
        read_table(path)


WORKSPACE = """
    fit <- glm(catch ~ year, Gamma(log), d); f <- compiler::cmpfun(function(x) for (i in x) print(as.raw(i)))
    bytes <- as.raw(1:3); base <- .BaseNamespaceEnv; package <- as.environment("package:stats"); again <- package
    last <- data.frame(year = 1999, catch = 7, effort = 1)
    suppressWarnings(save(fit, f, bytes, base, package, again, {}, file = path{}))"""


def test_a_workspace_with_a_model_and_functions(saved):
    path = saved(WORKSPACE.format("last", ""))
    assert read_table(path, roles=YEARLY).frame["catch"].tolist() == [7]
    assert read_table(path, read={"object": "fit$data"}).frame["catch"].tolist() == [1, 2, 3, 4]


def test_what_only_r_can_read_is_not_called_damaged(saved):
    with pytest.raises(InputError, match="only R can read.*saveRDS"):
        read_table(saved(WORKSPACE.format("d", ", ascii = TRUE")))


def test_frames_in_lists(saved):
    path = saved("""areas <- data.frame(year = 1); x <- list(logs = d, more = list(1, transform(d, catch = 0)))
        save(areas, x, file = path)""")
    with pytest.raises(InputError, match=r"x\$logs, x\$more\[\[2\]\].*object"):
        read_table(path)
    assert read_table(path, read={"object": "x$logs"}).frame["catch"].tolist() == [1, 2, 3, 4]
    assert origin_of(read_table(saved("x <- list(n = 1, logs = d); save(x, file = path)"))).format.endswith("'x$logs'")
    with pytest.raises(InputError, match="no object that is a data frame, only m.*saveRDS"):
        read_table(saved("m <- as.matrix(d); save(m, file = path)"))


def local(zone, clock="00:00", kind="ct"):
    return f"""Sys.setenv(TZ = "{zone}"); d$year <- NULL
        d$date <- as.POSIX{kind}(paste(c("2001-01-01", "2001-07-01", "2001-12-31", NA), "{clock}"), format = "%F %R")
        saveRDS(d, path)"""


@pytest.mark.parametrize(
    "script",
    [
        *map(local, ["Europe/Oslo", "Europe/London", "Pacific/Auckland", "America/St_Johns", "Asia/Kolkata", "UTC"]),
        local("Pacific/Auckland", "00:30", "lt"),
    ],
    ids=range(7),
)
def test_local_dates_keep_their_day(saved, script):
    frame = read_table(saved(script), roles=MONTHLY).frame
    assert (frame["year"].tolist(), frame["month"].tolist()) == ([2001] * 3, [1, 7, 12])


@pytest.mark.parametrize(("zone", "clock"), [("Asia/Tokyo", "05:10"), ("Pacific/Honolulu", "00:00")])
def test_a_zone_that_cannot_be_inferred_is_asked_for_if_it_matters(saved, zone, clock):
    path = saved(local(zone, clock))
    with pytest.raises(InputError, match="no time zone, on which the year of row.*time_zone"):
        read_table(path, roles=YEARLY)
    assert read_table(path, roles=MONTHLY, read={"time_zone": zone}).frame["month"].tolist() == [1, 7, 12]
    assert not read_table(path, roles=YEARLY[1:]).warnings
    with pytest.raises(InputError, match="not a time zone"):
        read_table(path, read={"time_zone": "Tokyo time"})


def test_a_zone_that_could_change_only_a_month(saved):
    path = saved("d$year <- NULL; d$date <- .POSIXct(993942600 + 1:4); saveRDS(d, path)")  # 30 June 2001, 23:10 UTC
    assert said(read_table(path, roles=YEARLY), "the month of rows 1, 2, 3, 4", "time_zone")
    with pytest.raises(InputError, match="time_zone"):
        read_table(path, roles=MONTHLY)


FLR = """
    quant <- function(x, age = "all", season = "all", iter = "1") {
        names <- list(age = age, year = 2001:2003, unit = "unique", season = season, area = "unique", iter = iter)
        array(as.numeric(x), lengths(names), names)
    }
    where <- new.env()
    Index <- setClass("FLIndex", representation(name = "character", index = "array", catch.n = "array",
        effort = "array"), where = where)
    Indices <- setClass("FLIndices", contains = "list", representation(names = "character"), where = where)
"""


def rows(table):
    return [tuple(listed(row)) for row in table.frame[["fleet", "year", "age", "index"]].to_numpy()]


def test_flr_indices(saved):
    path = saved(f"""{FLR} x <- Indices(list(
            Index(index = quant(c(1, 2, NA, -1, Inf, 6), 1:2)),
            Index(index = quant(c(5, 1, 2)), catch.n = quant(c(10, -1, 8)), effort = quant(c(2, -1, 4))),
            Index(name = "Raw", index = quant(NA, 3:4), catch.n = quant(1:6, 3:4), effort = quant(c(2, 0, NA))),
            Index(index = quant(c(7, NA, NA, NA, 8, NA), season = 1:2))),
            names = c("Survey", "Biomass", "", "Seasonal"))
        save(x, d, file = path)""")
    table = read_tuning(path)
    assert rows(table) == [
        ("Survey", 2001, "1", 1),
        ("Survey", 2001, "2", 2),
        ("Survey", 2003, "2", 6),
        ("Biomass", 2001, None, 5),
        ("Biomass", 2003, None, 2),
        ("Raw", 2001, "3", 0.5),
        ("Raw", 2001, "4", 1),
        ("Seasonal (season 1)", 2001, None, 7),
        ("Seasonal (season 2)", 2002, None, 8),
    ]
    assert said(table, "'Raw' is empty") and said(table, "a series for each season")
    assert table.account["count"].iloc[0] == 21
    assert len(read_tuning(path, where={"fleet": "survey"}).frame) == 3


def test_one_flr_index(saved):
    index = "Index(name = 'Trawl', index = quant(1:3), catch.n = quant(1:3), effort = quant(3:1))"
    table = read_tuning(saved(f"{FLR} saveRDS({index}, path)"))
    assert rows(table) == [("Trawl", 2000 + i, None, i) for i in (1, 2, 3)]
    assert said(table, "does not follow catch.n over effort")
    with pytest.raises(InputError, match="2 iterations"):
        read_tuning(saved(f"{FLR} saveRDS(Index(index = quant(1:6, iter = 1:2)), path)"))


def test_real_flr_indices_match_r():
    path = real("megrim_indices.RData")
    expected = r(f"""x <- get(load({path.as_posix()!r})); fleets <- attr(x, "names"); attributes(x) <- NULL
        do.call(rbind, Map(function(fleet, index) {{
            quant <- attr(index, "index"); cells <- expand.grid(attr(quant, "dimnames")); attributes(quant) <- NULL
            subset(data.frame(fleet, cells[c("year", "age")], index = quant), index > 0)
        }}, fleets, x))""")
    table = read_tuning(path)
    pd.testing.assert_frame_equal(table.frame.astype(expected.dtypes).reset_index(drop=True), expected, rtol=1e-12)
    assert not table.warnings


@pytest.mark.parametrize("name", ["nwfsc_lingcod", "nwfsc_areas", "medits_hauls", "medits_catch", "medits_strata"])
def test_real_frames_match_r(name):
    path = real(f"{name}.rda")
    expected = r(f"""d <- Filter(is.numeric, as.data.frame(get(load({path.as_posix()!r}))))
        d$Date <- NULL; data.frame(name = names(d), total = colSums(d, na.rm = TRUE), known = colSums(!is.na(d)))""")
    table = read_table(path)
    frame = table.frame.rename(columns=origin_of(table).headers)[expected["name"]].astype(float)
    assert frame.sum().tolist() == pytest.approx(expected["total"].tolist(), rel=1e-12)
    assert frame.count().tolist() == expected["known"].tolist()
