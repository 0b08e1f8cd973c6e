"""Reading just some columns of a table, as a method reads its second tables."""

import cpue_helpers as cpue
from cpue_helpers.data.loading import Wanted, prepared
from cpue_helpers.data.preparing.recipe import Recipe
from cpue_helpers.data.records import selection


def read_table(source, roles=None, **keys):
    """With `roles`, only those columns are read, and rows that lack one are left out."""
    if roles is None:
        return cpue.read_table(source, **keys)
    return prepared(Recipe.checked({"data": source, **keys}), Wanted(roles))


def notes(records):
    return tuple(map(str, selection(records).notes))
