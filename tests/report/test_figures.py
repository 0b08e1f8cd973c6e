"""Coastlines, the date line, log axes and the headings of tables."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path

import cpue_helpers as cpue
from cpue_helpers.core import style
from cpue_helpers.core.formats import for_reading
from cpue_helpers.data import geometry
from cpue_helpers.data.privacy import OPEN
from cpue_helpers.methods.standardization.inputs import overview
from cpue_helpers.methods.standardization.presentation.plots import coast, maps


def is_land(lon, lat):
    inside = [
        land
        for points, land in coast.shapes((lon - 3, lon + 3, lat - 3, lat + 3))
        if Path(points).contains_point((lon, lat))
    ]
    return bool(inside) and inside[-1]


@pytest.mark.parametrize(
    ("lon", "lat", "land"),
    [
        (-121, 45, True),
        (-126, 45, False),
        (178, -17.8, True),
        (-182, -17.8, True),
        (183, 67, True),
        (185, 60, False),
        (-87.5, 47.7, False),
    ],
)
def test_land_is_where_it_should_be_whichever_way_longitude_is_written(lon, lat, land):
    """Oregon and its sea; Fiji, twice; Chukotka and the Bering Sea, past the date line; Lake Superior."""
    assert is_land(lon, lat) == land


@pytest.mark.parametrize(
    ("given", "drawn"), [([178, -179], [178, 181]), ([358, 2], [-2, 2]), ([-5, 3], [-5, 3]), ([170, 200], [170, 200])]
)
def test_longitudes_run_on(given, drawn):
    np.testing.assert_allclose(geometry.unwrapped(np.array(given, float)), drawn)


def test_a_map_across_the_date_line_is_whole_and_only_degrees_get_a_coast():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        {"lon": (rng.uniform(176, 186, 500) + 180) % 360 - 180, "lat": rng.uniform(51, 53, 500), "year": 2001}
    )
    for plain, layers in ((False, 3), (True, 1)):
        _, ax = style.new_figure()
        maps.cell_map(overview.map_cells(frame, np.ones(500), OPEN, not plain)[0], "total", "Effort", ax)
        assert len(ax.collections) == layers and (np.ptp(ax.get_xlim()) < 15) != plain
    assert [maps.longitude(each) for each in (178, 180, 182.5)] == ["178°E", "180°", "177.5°W"]


@pytest.mark.parametrize("limits", [(0.83, 1.21), (0.7, 2.6), (1.1, 5.5), (0.05, 9), (3e-4, 2e7)])
def test_log_axes_have_a_few_round_ticks(limits):
    _, ax = style.new_figure()
    ax.plot(limits)
    style.log_axis(ax)
    mantissas = {float(f"{tick:e}".split("e")[0]) for tick in ax.get_yticks()}
    assert 3 <= len(ax.get_yticks()) <= 9 and mantissas <= {1, 1.1, 1.2, 1.5, 2, 3, 5, 7, 8, 9}


def test_headings_are_words_with_units_and_fractions_are_percentages():
    frame = pd.DataFrame({"cv_se_of_gap": [0.0123], "total": [1478.9], "cv": [0.214], "Mesh (mm)": [80]})
    head, _, rows = for_reading(frame, {"total": "t"})
    assert head == ["SE of the gap to the best", "Total (t)", "CV (%)", "Mesh (mm)"]
    assert rows == [["0.0123", "1479", "21.4", "80"]] and for_reading(frame, None)[0] == list(frame)


def test_the_figure_of_turnover_has_a_dash_for_each_vessel_and_year_and_says_if_there_is_none():
    frame = pd.DataFrame(
        [(year, vessel) for year in range(2001, 2006) for vessel in "abcd" * 3], columns=["year", "vessel"]
    )
    frame = frame.assign(effort=1, catch=1 + frame.index % 7)
    for rows, dashes in ((frame, 20), (frame.query("vessel != 'd' or year > 2003"), 17)):
        fit = cpue.standardize(rows, ["factor(vessel)"], "gamma", refits=False, quiet=True)
        (line,) = fit.plot("turnover").lines
        assert len(set(map(tuple, line.get_xydata()[::3]))) == dashes
        assert ("no turnover" in fit.figure("turnover").caption) == (dashes == 20)
