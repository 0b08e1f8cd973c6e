"""Notebook 06: Wetherall's stock size index, and the fishing power of gears."""

from cpue_helpers.methods.declaration import INDEX_VALUES, Method, Presenters

METHOD = Method(
    section="stock_size_index",
    keys="settings.StockSizeKeys",
    functions=["index.stock_size_index", "gears.fishing_power"],
    results={
        "index.StockSizeIndex": Presenters(paper="paper.write", grouping="exhibits.years", published_figure="index"),
        "gears.FishingPower": Presenters(
            "plots.power", "exhibits.OF_GEARS", grouping="exhibits.by_gear", published_figure="power"
        ),
    },
    gives="cpue",
    index_name="the stock size index",
    values=INDEX_VALUES,
    figures="index assumptions",
    tables="index power",
    headings={
        "index_pooled": "Pooled form",
    },
)
