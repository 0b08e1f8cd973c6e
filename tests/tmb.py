"""The spatio-temporal model fitted by TMB. R builds its own matrices from the knots and their triangles."""

import shutil
import tempfile
from functools import cache
from pathlib import Path

import pandas as pd
from scipy.spatial import Delaunay
from support import r

_SCRIPT = """
dyn.load(dynlib(library))
K <- as.matrix(knots); corner <- as.matrix(triangles) + 1; m <- nrow(K)
edge <- lapply(1:3, function(i) K[corner[, i %% 3 + 1], ] - K[corner[, (i + 1) %% 3 + 1], ])
area <- abs(edge[[1]][, 1] * edge[[2]][, 2] - edge[[1]][, 2] * edge[[2]][, 1]) / 2
mass <- tapply(rep(area / 3, 3), factor(c(corner), 1:m), sum)
spde <- list(n_s = m, n_tri = nrow(corner), Tri_Area = area, E0 = edge[[1]], E1 = edge[[2]], E2 = edge[[3]],
  TV = corner - 1, G0 = sparseMatrix(1:m, 1:m, x = c(mass), repr = "T"),
  G0_inv = sparseMatrix(1:m, 1:m, x = 1 / c(mass), repr = "T"))
interpolate <- function(p, step, steps) {
  own <- corner[p$triangle + 1, ]
  part <- sapply(1:3, function(i) {
    a <- K[own[, i %% 3 + 1], ]; b <- K[own[, (i + 1) %% 3 + 1], ]
    abs((a[, 1] - p$x) * (b[, 2] - p$y) - (a[, 2] - p$y) * (b[, 1] - p$x))
  })
  sparseMatrix(rep(1:nrow(p), 3), c(own) + m * step, x = c(part / rowSums(part)), dims = c(nrow(p), m * steps))
}
years <- sort(unique(d$year)); d$step <- d$year - years[1]; steps <- max(d$step) + 1
data <- list(
  y = d$catch, offset = log(d$effort), weight = d$weight, step = d$step, level = as.integer(factor(d$vessel)) - 1L,
  X = sparse.model.matrix(as.formula(paste("~ 0 + factor(year)", covariates)), d), A = interpolate(d, d$step, steps),
  spde = spde, censored = as.integer(d$censored), time2 = time2, separate = as.integer(separate),
  A_grid = interpolate(grid, 0, 1), size = grid$size / sum(grid$size), index_step = years - years[1],
  family = family, time = time)
start <- list(
  beta = numeric(ncol(data$X)), omega = numeric(m), epsilon = matrix(0, m, steps),
  u = numeric(if (vessels) max(data$level) + 1 else 0), log_range = log(diff(range(d$x)) / 4), log_sd_space = log(0.7),
  log_sd_year = log(0.4), rho_z = 0.5, log_phi = 0, shape = 0, log_sd_u = -1, h = c(0, 0))
second <- c("beta", "omega", "epsilon", "log_range", "log_sd_space", "log_sd_year", "rho_z", "h")
start <- c(start, log_range_year = start$log_range, setNames(start[second], paste0(second, 2)))
if (family != "encounter") start$beta[seq_along(years)] <- log(tapply(d$catch / d$effort, d$year, mean))
unused <- unique(c(
  if (time == "none") c("epsilon", "log_sd_year"), if (time != "ar1") "rho_z", if (!vessels) "log_sd_u",
  if (!grepl("gamma|lognormal|tweedie", family)) "log_phi", if (!separate) "log_range_year",
  if (time2 == "") paste0(second, 2), if (time2 == "none") c("epsilon2", "log_sd_year2"), if (time2 != "ar1") "rho_z2",
  if (!anisotropy) c("h", "h2"),
  if (!family %in% c("tweedie", "negative-binomial")) "shape"))
fitting <- system.time({
  model <- MakeADFun(data, start, lapply(start[unused], function(x) factor(x * NA)), DLL = "field", silent = TRUE,
    random = setdiff(c("beta", "omega", "epsilon", "beta2", "omega2", "epsilon2", if (vessels) "u"), unused))
  best <- nlminb(model$par, model$fn, model$gr)
})[["elapsed"]]
reporting <- system.time(report <- sdreport(model, bias.correct = TRUE))[["elapsed"]]
centre <- diag(length(years)) - 1 / length(years); slope <- centre %*% diag(1 / report$value)
data.frame(
  index = exp(centre %*% log(report$unbiased$value)), index_at_mode = exp(centre %*% log(report$value)),
  se_log = sqrt(diag(slope %*% report$cov %*% t(slope))), correction = report$unbiased$value / report$value,
  t(best$par), fitting = fitting, reporting = reporting)
"""


@cache
def _compiled(optimized):
    folder = tempfile.TemporaryDirectory()
    source = shutil.copy(Path(__file__).parent / "benchmarks/field.cpp", folder.name)
    script = f'data.frame(status = TMB::compile("{source}", "-O{2 * optimized} -g0 -w", framework = "TMBad"))'
    quiet = f"system2('Rscript', c('-e', shQuote('{script}')), stdout = FALSE)"
    assert r(f"data.frame(status = {quiet})", ["TMB", "RcppEigen"])["status"][0] == 0
    return folder


def fit(frame, grid, knots, family, time, covariates="", vessels=False, optimized=False, time2="", **options):
    """A row for each year. The parameters, on TMB's scales, and the seconds are the same in all.

    `time2` is for a second predictor. The `options` are `anisotropy` and `separate`.
    """
    triangulation = Delaunay(knots)
    tables = {"d": frame.assign(weight=frame.get("weight", 1.0), censored=1 * frame.get("censored", 0)), "grid": grid}
    tables = {name: each.assign(triangle=triangulation.find_simplex(each[["x", "y"]])) for name, each in tables.items()}
    settings = {
        "library": f"{_compiled(optimized).name}/field",
        "family": family,
        "time": time,
        "time2": time2,
        "covariates": covariates,
    }
    lines = [f'{name} <- "{value}"' for name, value in settings.items()]
    switches = {"vessels": vessels, "anisotropy": False, "separate": False} | options
    lines += [f"{name} <- {str(value).upper()}" for name, value in switches.items()]
    mesh = {"knots": pd.DataFrame(knots), "triangles": pd.DataFrame(triangulation.simplices)}
    return r("\n".join(lines) + _SCRIPT, ["TMB", "Matrix"], **tables, **mesh)
