"""Readers of our exports that follow the assessment programs' own rules, and share no code with our writers.

The rules are those in Stock Synthesis 3.30's SS_global.tpl (get_data_timing) and SS_readdata_330.tpl, in JABBA's
build_jabba.R and jabba2jags.R, and in SPiCT's check.inp.
"""

import pandas as pd
from support import r


class Stopped(Exception):
    """The program would exit."""


def stock_synthesis(text, is_fishery=True):
    """The observations, at the months that a model with one season would give them."""
    numbers = [float(word) for line in text.splitlines() for word in line.partition("#")[0].split()]
    rows = []
    while numbers[0] != -9999:
        (year, month, fleet, obs, se), numbers = numbers[:5], numbers[5:]
        month = month - 1000 if month > 999 else 7 if is_fishery else month
        if month >= 13 or min(fleet, obs, se) <= 0 or fleet % 1 or year % 1:
            raise Stopped(f"bad observation in {year}")
        rows.append((int(year), round(month, 6), int(fleet), obs, se))
    table = pd.DataFrame(rows, columns=["year", "month", "fleet", "obs", "se"])
    if table.duplicated(["year", "month", "fleet"]).any():
        raise Stopped("duplicate observation for a time and fleet")
    if len(numbers) != 5:
        raise Stopped("the last row must have five numbers")
    return table


def spict(folder):
    """Each observation, after R has run the line in our README and made SPiCT's checks."""
    (line,) = [each for each in (folder / "README.txt").read_text("utf-8").splitlines() if "inp <- " in each]
    script = f"""
    setwd("{folder.as_posix()}"); {line[line.index("inp <- ") :]}
    stopifnot(setequal(names(inp), c("obsI", "timeI", "stdevfacI")))
    inp <- lapply(inp, function(each) if (is.list(each)) each else list(each))
    stopifnot(lengths(inp$obsI) == lengths(inp$timeI), lengths(inp$obsI) == lengths(inp$stdevfacI))
    stopifnot(unlist(inp$obsI) > 0, unlist(inp$stdevfacI) > 0, !sapply(inp$timeI, is.unsorted, strictly = TRUE))
    data.frame(index = rep(seq_along(inp$obsI), lengths(inp$obsI)), lapply(inp, unlist))"""
    return r(script)


def jabba(folder, catch, growth, times=1):
    """Posterior medians of K and of depletion, from a Schaefer model in JAGS with JABBA's bounds on q.

    The indices are multiplied so many `times`.
    """
    script = f"""
    cpue <- read.csv("{folder.as_posix()}/jabba_cpue.csv"); se <- read.csv("{folder.as_posix()}/jabba_se.csv")
    stopifnot(nrow(cpue) == nrow(catch), cpue[, 1] == catch[, 1], dim(cpue) == dim(se), is.na(cpue) == is.na(se))
    index <- {times} * as.matrix(cpue[, -1]); error <- as.matrix(se[, -1]); error[is.na(error)] <- 0.3
    model <- "model {{
      K ~ dlnorm(log(8 * max(C)), 1); P[1] <- 1
      for (t in 2:N) {{ P[t] <- max(P[t-1] + {growth} * P[t-1] * (1 - P[t-1]) - C[t-1] / K, 0.001) }}
      for (i in 1:M) {{
        q[i] ~ dunif(1.0E-30, 1000)
        for (t in 1:N) {{ I[t, i] ~ dlnorm(log(q[i] * K * P[t]), 1 / (pow(error[t, i], 2) + 0.0025)) }}
      }}
    }}"
    data <- list(C = catch[, 2], N = nrow(catch), M = ncol(index), I = index, error = error)
    K <- 8 * max(catch[, 2])
    start <- list(K = K, q = unname(colMeans(index, na.rm = TRUE)) / K, .RNG.name = "base::Super-Duper", .RNG.seed = 1)
    fit <- jags.model(textConnection(model), data, start, n.adapt = 1000, quiet = TRUE)
    draws <- jags.samples(fit, c("K", "P", "q"), 2000, progress.bar = "none")
    data.frame(K = median(draws$K), depletion = median(draws$P[nrow(catch), , ]), q = max(draws$q))"""
    return r(script, ["rjags"], catch=catch).iloc[0]
