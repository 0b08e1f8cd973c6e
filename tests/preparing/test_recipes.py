"""The studies in docs/recipes.md run as they stand, and give the totals that others computed."""

import json
import re

import assessors
import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose
from support import ROOT, cpue, r, real

from cpue_helpers import read_table

RECIPES = dict(
    re.findall(r"\n## (.*)\n(?:(?!\n## )[\s\S])*?```yaml\n([\s\S]*?)```", (ROOT / "docs/recipes.md").read_text("utf-8"))
)


def report(word, folder):
    (study,) = [text for heading, text in RECIPES.items() if word in heading]
    (folder / "study.yml").write_text(study, encoding="utf-8")
    cpue("report", "study.yml", cwd=folder)
    return pd.read_csv(next(folder.glob("report/*/index.csv")))


def test_longline(tmp_path):
    files = [real(f"dfo_longline_{name}.csv") for name in ("catch", "sets")]
    index = report("longline", tmp_path)
    assert index["index"].iloc[-1] / index["index"].iloc[0] == pytest.approx(0.17386, abs=1e-4)
    assert index["n"].sum() == 609  # One set has no count of hooks.
    inputs = json.loads((tmp_path / "report/provenance.json").read_text())["sections"]["standardization"]["inputs"]
    assert [entry["file"] for entry in inputs] == [file.name for file in files]
    assert pd.read_csv(tmp_path / "report/standardization/preparation.csv")["records"].tolist() == [3368, 610, 610, 609]


def test_tactics(tmp_path):
    real("wcpfc_longline.csv")
    report("Tactics", tmp_path)
    runs = pd.read_csv(tmp_path / "report/standardization/runs_summary.csv").set_index("run")
    assert runs["ends"].round(2).to_dict() == {"base": 0.61, "no tactics": 0.65, "with albacore": 0.83}
    assert pd.read_csv(tmp_path / "report/standardization/tactics.csv")["records"].sum() == runs["n"]["base"]
    paper = (tmp_path / "report/paper.html").read_text(encoding="utf-8")
    assert "He et al. 1997" in paper and "3 tactics" in paper


def test_yellowfin_by_region_equals_r(tmp_path):
    file = real("wcpfc_longline.csv").as_posix()
    report("yellowfin", tmp_path)
    model = pd.read_csv(tmp_path / "report/standardization/model.csv").set_index("name")["value"]
    script = f"""
    d <- read.csv("{file}")
    signed <- function(text) as.numeric(sub("[NSEW]", "", text)) * ifelse(grepl("[SW]", text), -1, 1)
    d <- transform(d, lat = signed(lat_short), lon = signed(lon_short), cell = paste(lat_short, lon_short))
    d <- subset(d, flag_id == "JP" & yy %in% 1960:2019 & abs(lat) <= 35 & hhooks >= 100)
    band <- cut(d$lat, c(-90, -11, 19, 90), c("south", "tropical", "north"))
    d$region <- paste(band, ifelse(d$lon >= 0 & d$lon <= 165, "west", "east"))
    d <- subset(d, ave(yft_n, cell) > 0)
    # The Tweedie's estimating equations for two factors, solved for each in turn. A cell has one record a year.
    p <- {model["power"]}; when <- paste(d$region, d$yy); a <- b <- rep(1, nrow(d))
    given <- function(rest, by) ave(d$yft_n * rest^(1 - p), by) / ave(rest^(2 - p), by)
    for (i in 1:150) {{ a <- given(d$hhooks * b, d$cell); b <- given(d$hhooks * a, when) }}
    area <- 6371.0072^2 * pi / 36 * (sin((d$lat + 5) * pi / 180) - sin(d$lat * pi / 180))
    d$value <- b * ave(a * area * !duplicated(d$cell), d$region, FUN = sum)
    d <- d[!duplicated(when), ]
    d[order(d$region, d$yy), c("yy", "value")]"""
    theirs = r(script)
    ours = assessors.stock_synthesis((tmp_path / "report/exports/ss3_index.txt").read_text("utf-8"))
    assert ours["year"].tolist() == theirs["yy"].tolist() and len(ours) == 6 * 60 - 11
    assert_allclose(ours["obs"], theirs["value"], 1e-3)
    assert_allclose(ours.groupby("fleet")["se"].mean()[list(range(5, 11))], 0.2, 1e-6)


def test_lingcod(tmp_path):
    real("nwfsc_lingcod.rda")
    assert report("lingcod", tmp_path)["total"][0] / 1000 == pytest.approx(41_465, abs=0.5)
    page = (tmp_path / "report/survey_index/survey_index.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("sum(AREA_HECTARES)", "where Depth_m is from 55 to 350", "is derived as"))


def test_datras_equals_the_files_own_totals(tmp_path):
    script = f"""
    names <- unzip("{real("datras_exchange.zip").as_posix()}", exdir = "x")
    lines <- readLines(names[which.max(file.size(names))])
    table <- function(kind) {{
      rows <- which(startsWith(lines, kind))
      read.csv(text = lines[c(rows[1] - 1, rows)], na.strings = c("-9", "-9.0", "-9.00", "-9.0000"),
               strip.white = TRUE, colClasses = if (kind == "HH") c(StatRec = "character") else NA)
    }}
    hh <- subset(table("HH"), HaulVal == "V"); hl <- subset(table("HL"), SpecCode == 164712)
    fish <- sapply(seq_len(nrow(hh)), function(i) {{
      own <- hl[hl$Ship == hh$Ship[i] & hl$HaulNo == hh$HaulNo[i], ]
      own <- unique(own[c("SpecVal", "Sex", "CatIdentifier", "TotalNo")])
      if (any(own$SpecVal == 0)) NA else sum(own$TotalNo) * ifelse(hh$DataType[i] == "C", hh$HaulDur[i] / 60, 1)
    }})
    metres <- ifelse(is.na(hh$Distance), hh$HaulDur / 60 * hh$GroundSpeed * 1852, hh$Distance)
    density <- tapply(fish / (metres * hh$DoorSpread / 1e6), hh$StatRec, mean, na.rm = TRUE)
    middle <- 35.75 + as.numeric(substr(names(density), 1, 2)) / 2
    data.frame(total = sum(density * 111.195^2 * 0.5 * cos(middle * pi / 180), na.rm = TRUE))"""
    assert_allclose(report("DATRAS", tmp_path)["total"], r(script)["total"], 0.01)  # The file rounds some totals.


@pytest.mark.parametrize(
    ("haul", "lengths", "fish"),
    [
        ({"DataType": "C"}, [{"SubFactor": 4}], 20),  # as ICES's R reader gives
        ({}, [{"SubFactor": -9}], 10),
        ({}, [{"SubFactor": 2}, {"SubFactor": 2, "HLNoAtLngt": 3}], 26),
        ({}, [{"SpecVal": 4, "HLNoAtLngt": -9, "TotalNo": 7}], 7),
        ({"DataType": "C"}, [{"SpecVal": 4, "HLNoAtLngt": -9, "TotalNo": 8}] * 2, 4),
        ({}, [{"SpecVal": 0}], np.nan),
        ({}, [], 0),
        ({"StdSpecRecCode": 0}, [], None),
    ],
)
def test_datras_codes_on_a_haul_of_thirty_minutes(haul, lengths, fish):
    key = {"Year": 2001, "Quarter": 1, "Country": "X", "Ship": "S"}
    hh = {"RecordType": "HH", **key, "HaulVal": "V", "StdSpecRecCode": 1, "DataType": "R", "HaulDur": 30}
    hh |= {"StatRec": "40F1", "DoorSpread": 80, "Distance": 3000, "GroundSpeed": 4}
    hl = {"RecordType": "HL", **key, "SpecCode": 164712, "SpecVal": 1, "Sex": "U", "CatIdentifier": 1}
    hl |= {"TotalNo": 99, "HLNoAtLngt": 10, "SubFactor": 1}
    hauls = pd.DataFrame([hh | {"HaulNo": 1}, hh | {"HaulNo": 2} | haul]).replace(-9, np.nan)
    rows = pd.DataFrame([hl | {"HaulNo": 1}, *(hl | {"HaulNo": 2} | each for each in lengths)]).replace(-9, np.nan)
    keys = yaml.safe_load(RECIPES["DATRAS"])["survey_index"]
    query = keys.pop("data") | {"tables": {"hh": hauls, "hl": rows}}
    keys = {name: value for name, value in keys.items() if name not in ("strata", "hauls_read")} | {"hauls": hauls}
    assert_allclose(read_table(query, **keys).frame["catch"], [10] if fish is None else [10, fish])


def test_medits_equals_r(tmp_path):
    ta, tb, scheme = (real(f"medits_{name}.rda").as_posix() for name in ("hauls", "catch", "strata"))
    script = f"""
    ta <- get(load("{ta}")); tb <- get(load("{tb}")); scheme <- subset(get(load("{scheme}")), GSA == 10)
    grams <- tapply(tb$TOTAL_WEIGHT_IN_THE_HAUL, paste(tb$YEAR, tb$HAUL_NUMBER), sum)[paste(ta$YEAR, ta$HAUL_NUMBER)]
    density <- ifelse(is.na(grams), 0, grams) / 1000 / (ta$DISTANCE * ta$WING_OPENING / 1e7)
    band <- cut((ta$SHOOTING_DEPTH + ta$HAULING_DEPTH) / 2, c(0, 50, 100, 200, 500, 800))
    data.frame(total = c(tapply(density, list(ta$YEAR, band), mean) %*% tapply(scheme$SURF, scheme$CODE, sum)))"""
    assert_allclose(report("MEDITS", tmp_path)["total"], r(script)["total"], 1e-8)


def test_a_column_for_each_year(tmp_path):
    stock, noise = 0.8 ** np.arange(4), np.random.default_rng(1).lognormal(0, 0.01, (6, 4))
    wide = pd.DataFrame(
        np.outer(np.arange(1, 7), stock) * noise, pd.Index([*"abcdef"], name="vessel"), range(2021, 2025)
    )
    wide.iloc[0, 1] = np.nan
    wide.to_csv(tmp_path / "wide.csv")
    index = report("each year", tmp_path)
    assert_allclose(index["index"] / index["index"][0], stock, 0.02)
    assert index["n"].tolist() == [6, 5, 6, 6]


def test_landing_sites(tmp_path):
    rng = np.random.default_rng(1)
    trips = pd.DataFrame({"landing": range(240), "boat": np.resize([f"Boat {each}" for each in "ABCDEFGH"], 240)})
    year = np.repeat([2021, 2022, 2023], 80)
    trips = trips.assign(date=[f"{each}-06-15" for each in year], traps=rng.integers(2, 9, 240))
    kg = pd.DataFrame(
        rng.poisson(np.outer(trips["traps"], [0.2, 0.1, 0.04])) * 1.5, columns=["grunt", "parrotfish", "snapper"]
    )
    rows = kg.assign(landing=trips["landing"]).melt("landing", var_name="species", value_name="kg")
    rows.query("kg > 0").to_csv(tmp_path / "landings.csv", index=False)
    trips.to_csv(tmp_path / "trips.csv", index=False)
    (tmp_path / "study.yml").write_text(RECIPES["Landing sites"], encoding="utf-8")
    cpue("report", "study.yml", cwd=tmp_path)
    found = pd.read_csv(tmp_path / "report/aggregate_cpue/species_cpue.csv")[list(kg)]
    assert_allclose(found, kg.groupby(year).sum().div(trips["traps"].groupby(year).sum(), axis="index"), 1e-5)
    for page in ("index.html", "paper.html"):
        text = (tmp_path / "report" / page).read_text(encoding="utf-8")
        assert "grunt, parrotfish and snapper" in text and "billfish" not in text and "Boat A" not in text


def test_cod_at_age_sums_to_the_total_and_equals_r(tmp_path):
    file = real("datras_exchange.zip").as_posix()
    study = RECIPES["DATRAS"] + RECIPES["Cod at age in an exchange file"]
    (tmp_path / "study.yml").write_text(study, encoding="utf-8")
    cpue("report", "study.yml", cwd=tmp_path)
    index, at_length, at_age, key = (
        pd.read_csv(tmp_path / f"report/survey_index/{name}.csv")
        for name in ("index", "at_length", "at_age", "age_length_key")
    )
    assert_allclose([at_length["total"].sum(), at_age["total"].sum()], index["total"][0])
    script = f"""
    lines <- readLines(unzip("{file}")[1]); at <- which(startsWith(lines, "CA,"))
    ca <- read.csv(text = lines[c(at[1] - 1, at)], colClasses = c(LngtCode = "character"))
    ca <- subset(ca, SpecCode == 164712 & Age >= 0 & LngtClas > 0)
    aggregate(NoAtALK ~ age + length, FUN = sum,
      transform(ca, age = pmin(Age, 6), length = ifelse(LngtCode %in% c(".", "0"), LngtClas %/% 10, LngtClas)))"""
    assert_allclose(key.query("aged > 0")[["age", "length", "aged"]], r(script))


def test_perch_at_length_and_age(tmp_path):
    real("goa_pop_lengths.csv")
    report("perch at length", tmp_path)
    at_length, at_age = (pd.read_csv(tmp_path / f"report/survey_index/at_{name}.csv") for name in ("length", "age"))
    assert at_length.set_index(["year", "length"])["total"][1996, 300] == pytest.approx(24_334_240, rel=1e-4)
    assert set(at_length["year"]) - set(at_age["year"]) == {2001, 2021} and at_age["age"].max() == 25
