"""The field's standard words for a check. Tables and programs know it by its name, which never changes."""

import re

# A name that is not listed reads well as it is. Each `{}` stands for a column or a table.
TITLES = {
    "anything twice": "duplicates",
    "barely estimable": "very large standard error",
    "catch is a rate": "catch is already a rate",
    "catches at a limit": "censored catches",
    "changing spread": "heteroscedasticity over the years",
    "code in {}": "missing-value code in {}",
    "creep": "effort creep",
    "errors disagree": "standard errors disagree with the limits",
    "errors in doubt": "scale of the standard errors unclear",
    "errors missing": "standard errors missing",
    "errors shared": "records correlated within a cluster",
    "errors shared by records": "correlated records",
    "errors shared by years": "correlated years",
    "errors shared by {}": "records correlated within {}",
    "far from the records": "spatial extrapolation",
    "filled cells": "imputed cells",
    "fleet follows the fish": "preferential sampling",
    "grid follows the fishing": "grid made of fished positions",
    "grounds unfished": "unfished grounds",
    "guessed period": "period of a cyclic smooth unknown",
    "hooks out of bait": "hook competition",
    "idle levels": "levels with no catch",
    "latest value revised": "retrospective pattern",
    "no error": "no standard error",
    "no spread": "between-series variance is zero",
    "overdispersed": "overdispersion",
    "patches in the {}": "spatial autocorrelation in the {}",
    "place or fishing": "density or catchability covariate unclear",
    "precise estimates differ": "small-study effect",
    "residuals drift": "pattern in the residuals",
    "rows not independent": "pseudoreplication",
    "shape at its bound": "shape parameter at its bound",
    "shape of {}": "nonlinear effect of {}",
    "shift of target": "change in targeting",
    "spread differs by area": "heteroscedasticity among areas",
    "step in {}": "step change in {}",
    "stray positions": "outlying positions",
    "tactics blurred": "tactics poorly separated",
    "tactics follow the stock": "tactics confounded with abundance",
    "thin sampling": "few records in a year",
    "unlike scales": "variables on different scales",
    "unlinked periods": "no overlap between periods",
    "unlinked series": "no overlap between series",
    "walk without steps": "random walk's variance is zero",
    "wild {}": "extreme value of {}",
    "{} pooled": "cells repeated in the {} table",
}
_PATTERNS = {re.compile(name.replace("{}", "(.+)")): words for name, words in TITLES.items() if "{}" in name}


def title(name: str) -> str:
    """The words that a reader sees for the check of this name."""
    if name in TITLES:
        return TITLES[name]
    if len(parts := re.split(r"(^survey: |^prior: |[,;] )", name)) > 1:  # A depletion inherits several flags as one.
        return "".join(part if i % 2 else title(part) for i, part in enumerate(parts))
    return next((words.format(found[1]) for each, words in _PATTERNS.items() if (found := each.fullmatch(name))), name)


def title_and_name(name: str) -> str:
    """A check's title, followed by its name if that differs, so that a reader can find it in the tables."""
    return name if title(name) == name else f"{title(name)} (`{name}`)"


def titles(cell: object) -> object:
    """A cell of a table's column `flag`, with each name replaced by its title."""
    return "; ".join(map(title, cell.split("; "))) if isinstance(cell, str) else cell
