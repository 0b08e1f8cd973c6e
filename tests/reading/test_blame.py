"""A fault in our code or in a library is never put down to the user's file."""

import pandas as pd
import pytest
import python_calamine

from cpue_helpers import InputError, read_table
from cpue_helpers.data.reading import parquet, workbooks

TABLE = pd.DataFrame({"year": [2001, 2002], "catch": [5.0, 6.0]})


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize("error", [AttributeError, KeyError, ValueError, python_calamine.CalamineError])
@pytest.mark.parametrize(
    ("write", "module", "step"), [("to_excel", workbooks, "_table"), ("to_parquet", parquet, "typed_sheet")]
)
def test_a_fault_after_parsing_is_raised_as_it_is(tmp_path, monkeypatch, write, module, step, error):
    getattr(TABLE, write)(tmp_path / "log.xlsx", index=False)
    monkeypatch.setattr(module, step, failing(error("ours")))
    with pytest.raises(error, match="ours") as caught:
        read_table(tmp_path / "log.xlsx")
    assert not isinstance(caught.value, InputError)


def test_a_library_that_changed_its_interface_is_not_a_damaged_file(tmp_path, monkeypatch):
    TABLE.to_parquet(tmp_path / "log.parquet")
    monkeypatch.setattr("pyarrow.parquet.ParquetFile", failing(TypeError("unexpected argument")))
    with pytest.raises(TypeError):
        read_table(tmp_path / "log.parquet")


def test_a_rejection_names_the_library_and_says_how_to_tell_whose_fault_it_is(tmp_path):
    (tmp_path / "log.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with pytest.raises(InputError, match="log.xls: python-calamine could not read it.*the file is not at fault"):
        read_table(tmp_path / "log.xls")
