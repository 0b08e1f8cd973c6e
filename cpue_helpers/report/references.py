"""The works that a paper may cite: how each is cited, its year, and its entry."""

import unicodedata

from cpue_helpers.methods import registry

WORKS = {
    "bentley": (
        "Bentley et al.",
        2012,
        "Bentley, N., Kendrick, T. H., Starr, P. J. and Breen, P. A.",
        "Influence plots and metrics: tools for better understanding fisheries catch-per-unit-effort standardizations. "
        "ICES Journal of Marine Science 69: 84-88.",
    ),
    "dersimonian": (
        "DerSimonian and Laird",
        1986,
        "DerSimonian, R. and Laird, N.",
        "Meta-analysis in clinical trials. Controlled Clinical Trials 7: 177-188.",
    ),
    "dunn": (
        "Dunn and Smyth",
        1996,
        "Dunn, P. K. and Smyth, G. K.",
        "Randomized quantile residuals. Journal of Computational and Graphical Statistics 5: 236-244.",
    ),
    "francis": (
        "Francis",
        2011,
        "Francis, R. I. C. C.",
        "Data weighting in statistical fisheries stock assessment models. Canadian Journal of Fisheries and Aquatic "
        "Sciences 68: 1124-1138.",
    ),
    "hardy": (
        "Hardy and Thompson",
        1996,
        "Hardy, R. J. and Thompson, S. G.",
        "A likelihood approach to meta-analysis with random effects. Statistics in Medicine 15: 619-629.",
    ),
    "harley": (
        "Harley et al.",
        2001,
        "Harley, S. J., Myers, R. A. and Dunn, A.",
        "Is catch-per-unit-effort proportional to abundance? Canadian Journal of Fisheries and Aquatic Sciences 58: "
        "1760-1772.",
    ),
    "he": (
        "He et al.",
        1997,
        "He, X., Bigelow, K. A. and Boggs, C. H.",
        "Cluster analysis of longline sets and fishing strategies within the Hawaii-based fishery. Fisheries Research "
        "31: 147-158.",
    ),
    "stephens": (
        "Stephens and MacCall",
        2004,
        "Stephens, A. and MacCall, A.",
        "A multispecies approach to subsetting logbook data for purposes of estimating CPUE. Fisheries Research 70: "
        "299-310.",
    ),
    "poissonlink": (
        "Thorson",
        2018,
        "Thorson, J. T.",
        "Three problems with the conventional delta-model for biomass sampling data, and a computationally efficient "
        "alternative. Canadian Journal of Fisheries and Aquatic Sciences 75: 1369-1382.",
    ),
    "winker": (
        "Winker et al.",
        2013,
        "Winker, H., Kerwath, S. E. and Attwood, C. G.",
        "Comparison of two approaches to standardize catch-per-unit-effort for targeting behaviour in a multispecies "
        "hand-line fishery. Fisheries Research 139: 118-131.",
    ),
    "kleiber": (
        "Kleiber and Maunder",
        2008,
        "Kleiber, P. and Maunder, M. N.",
        "Inherent bias in using aggregate CPUE to characterize abundance of fish species assemblages. Fisheries "
        "Research 93: 140-145.",
    ),
    "lindgren": (
        "Lindgren et al.",
        2011,
        "Lindgren, F., Rue, H. and Lindström, J.",
        "An explicit link between Gaussian fields and Gaussian Markov random fields: the stochastic partial "
        "differential equation approach. Journal of the Royal Statistical Society B 73: 423-498.",
    ),
    "maunder": (
        "Maunder and Punt",
        2004,
        "Maunder, M. N. and Punt, A. E.",
        "Standardizing catch and effort data: a review of recent approaches. Fisheries Research 70: 141-159.",
    ),
    "mohn": (
        "Mohn",
        1999,
        "Mohn, R.",
        "The retrospective problem in sequential population analysis: an investigation using cod fishery and simulated "
        "data. ICES Journal of Marine Science 56: 473-488.",
    ),
    "petrere": (
        "Petrere et al.",
        2010,
        "Petrere Jr., M., Giacomini, H. C. and De Marco Jr., P.",
        "Catch-per-unit-effort: which estimator is best? Brazilian Journal of Biology 70: 483-491.",
    ),
    "correction": (
        "Thorson and Kristensen",
        2016,
        "Thorson, J. T. and Kristensen, K.",
        "Implementing a generic method for bias correction in statistical models using random effects, with spatial "
        "and population dynamics examples. Fisheries Research 175: 66-74.",
    ),
    "shifts": (
        "Thorson et al.",
        2016,
        "Thorson, J. T., Pinsky, M. L. and Ward, E. J.",
        "Model-based inference for estimating shifts in species distribution, area occupied and centre of gravity. "
        "Methods in Ecology and Evolution 7: 990-1002.",
    ),
    "coast": (
        "Wessel and Smith",
        1996,
        "Wessel, P. and Smith, W. H. F.",
        "A global, self-consistent, hierarchical, high-resolution shoreline database. Journal of Geophysical Research "
        "101: 8741-8743.",
    ),
    "wetherall": (
        "Wetherall",
        1979,
        "Wetherall, J. A.",
        "Computing stock size indices from catch-per-unit-effort statistics. Southwest Fisheries Center, Honolulu.",
    ),
    "splines": (
        "Wood",
        2003,
        "Wood, S. N.",
        "Thin plate regression splines. Journal of the Royal Statistical Society B 65: 95-114.",
    ),
    "reml": (
        "Wood",
        2011,
        "Wood, S. N.",
        "Fast stable restricted maximum likelihood and marginal likelihood estimation of semiparametric generalized "
        "linear models. Journal of the Royal Statistical Society B 73: 3-36.",
    ),
}
WORKS |= {key: work for method in registry.METHODS.values() for key, work in method.works.items()}


def citation(key: str, bracketed: bool) -> str:
    """'(Wood 2011)' or 'Wood (2011)'."""
    short, year, _, _ = WORKS[key]
    return f"({short} {year})" if bracketed else f"{short} ({year})"


def entries(keys: set[str]) -> list[str]:
    """In alphabetical order."""
    found = (f"{WORKS[key][2]} {WORKS[key][1]}. {WORKS[key][3]}" for key in keys)
    return sorted(found, key=lambda entry: unicodedata.normalize("NFKD", entry).casefold())
