"""Answers to the labs' numbers by other methods, as a student would write them after the worked solution had run.

They are written apart from the exercises' own `mistakes`. Each is an expression, under its lab and its exercise.
"""

_OLS = "np.exp(smf.ols('np.log(catch / effort) ~ C(year) + {}', my_tows).fit().params['C(year)[T.2007]'])"
_ENDS = "(lambda by_year: by_year.iloc[-1] / by_year.iloc[0])({})"
_MIXED = "smf.mixedlm('log_cpue ~ C(year)', my_fleet, groups='vessel').fit(reml={}).cov_re.iloc[0, 0] ** 0.5"
_TENTS = "(lambda b: np.exp(b[9] - b[0]))(penalized(my_X, my_y, S, {})[0])"
_TUNA = "fit_tuna(my_sets, ['factor(tactic)'], tactics={{'species': species[1:], 'k': 2, 'by': 'trip'}} | {})"
_CATCH, _EFFORT = "mine.catch.to_numpy()", "mine.effort.to_numpy()"
_LIBRARY_POWER = "cpue.fishing_power(my_trial, standard='J hook').power.set_index('gear').power"
_FIELD = "cpue.standardize(my_tows, ['field(x, y, time=ar1)'], 'lognormal', mesh_check=False, refits=False, {})"
_WLS = "smf.wls('np.log(index) ~ C(year) + name', mine, weights={}).fit().params"

SOUND = {
    "00 beta": ["np.log(mine.survey).cov(np.log(mine.catch / mine.effort)) / np.log(mine.survey).var()"],
    "01a decline": [
        "cpue.standardize(my_tows, ['factor(vessel)', 'factor(area)', 'log(depth)'], refits=False).ratio(2007, 1996)[0]"
    ],
    "01a power": ["1 / np.exp(smf.ols('np.log(cpue) ~ C(station) + net', pairs).fit().params['net[T.old]'])"],
    "01b theta": ["1 / sm.NegativeBinomial(my_sharks, X, offset=offset).fit(disp=0, maxiter=200).params[-1]"],
    "01c smooth": [_TENTS.format("min(np.geomspace(0.1, 1e4, 60), key=lambda lam: reml(my_X, my_y, S, lam))")],
    "01c tau": [_MIXED.format(True)],
    "02 lower_limit": ["estimate - 2.145 * se"],
    "04 own_tau": [
        "(lambda y, v: max(np.arange(0, 1, 0.001), "
        "key=lambda t: log_likelihood(weighted_mean(y, t**2 + v)[0], t**2, y, v)))"
        "(mine.beta.to_numpy(), mine.se_beta.to_numpy() ** 2)"
    ],
    "06 fraction_left": [
        f"fraction_left(honma_index(my_sets.assign(effort=my_sets.effort * my_sets.gear.map({_LIBRARY_POWER})), "
        "my_zones, standard))"
    ],
    "07 total": ["cpue.survey_index(own_survey(seed)[0], sizes).index['total'].iloc[0] / 1000"],
    "07b two_year_olds": [
        "cpue.survey_index(my_hauls, strata, lengths=my_lengths, ages=my_ages, units={'catch': 'fish'}, "
        "replicates=20, quiet=True).at_age.set_index('age')['total'][2] / 1e6"
    ],
    "09 change": [
        f"(lambda b: np.exp(b['C(year)[T.2025]']))({_WLS.format('1 / (mine.se_log**2 + mine.extra_sd**2)')})"
    ],
    "09 smoothed": ["np.exp(walk(my_survey, np.arange(2001, 2026), 0.15)[0][-1])"],
    "08 depletion": ["(np.exp(my_change) / 1.01**my_span) ** (4 / 3)"],
}

WRONG = {
    "07b two_year_olds": [
        "(my_totals.groupby(mine['length']).sum() * my_key[3]).sum() / 1e6",
        "my_key[2].mean() * my_totals.sum() / 1e6",
    ],
    "07b mortality": ["1 - np.exp(-answer)", "-np.polyfit(range(3, 8), np.log10(my_cohort), 1)[0]"],
    "00 beta": [
        "np.polyfit(mine.survey / mine.survey.mean(), (lambda u: u / u.mean())(mine.catch / mine.effort), 1)[0]",
        "np.log(mine.catch / mine.effort).std() / np.log(mine.survey).std()",
        f"np.log({_ENDS.format('mine.catch / mine.effort')}) / np.log({_ENDS.format('mine.survey')})",
    ],
    "01a decline": [
        _OLS.format("C(vessel) + C(area)"),
        _OLS.format("C(vessel) + C(area) + depth"),
        _OLS.format("C(area) + np.log(depth) + C(vessel) + np.log(effort)"),
    ],
    "01a power": [
        "(lambda wide: (wide.new / wide.old).mean())(pairs.pivot(index='station', columns='net', values='cpue'))",
        "1 / np.exp(smf.ols('np.log(cpue) ~ station + net', pairs).fit().params['net[T.old]'])",
    ],
    "01b decline": [
        _ENDS.format("my_tows.groupby('year').catch.sum() / my_tows.groupby('year').effort.sum()"),
        _ENDS.format("part1.fittedvalues.groupby(my_tows.year).mean()") + " * np.exp(part2.params[LAST])",
    ],
    "01b theta": [
        "my_sharks.mean() ** 2 / (my_sharks.var() - my_sharks.mean())",
        "(expected**2).sum() / ((my_sharks - expected) ** 2 - expected).sum()",
    ],
    "01c smooth": [_TENTS.format("best_lambda(gcv, my_X, my_y, S)"), _TENTS.format("1e-3")],
    "01c tau": [
        _MIXED.format(False),
        "my_b[10:].std()",
        "np.sqrt(((my_y - my_X @ my_b) ** 2).mean() / my_lam)",
    ],
    "01d tactics": [
        _TUNA.format("{'by': None}") + ".ratio(my_sets.year.max())[0]",
        _ENDS.format("my_sets.groupby('year').tuna.mean()"),
    ],
    "01d hooks": [
        _ENDS.format("corrected(my_lines).eval('catch / effort').groupby(my_lines.year).mean()"),
        _ENDS.format(
            "corrected(my_lines.groupby('year')[['catch', 'effort', 'baited']].mean()).eval('catch / effort')"
        ),
    ],
    "02 lower_limit": [
        "estimate - stats.t.ppf(0.975, 15) * se",
        "estimate - stats.t.ppf(0.975, 13) * se",
        "estimate - 2 * se",
        "estimate - stats.t.ppf(0.975, 14) * se * np.sqrt(14 / 15)",
        "mine.catch.sum() / mine.effort.sum() - stats.t.ppf(0.975, 14) * se",
        f"np.dot(best_ratio({_CATCH}, {_EFFORT}, 1), [1, -stats.t.ppf(0.975, 14)])",
        f"np.dot(best_ratio({_CATCH}, {_EFFORT}, 2), [1, -stats.t.ppf(0.975, 14)])",
    ],
    "03 own_beta": [
        "mine.cov().iloc[0, 2] / mine.cov().iloc[0, 1]",
        "np.polyfit(mine['survey B'], mine.fleet, 1)[0]",
        "mine.cov().iloc[:2, 2].mean() / mine.cov().iloc[0, 1]",
    ],
    "03 share_accepted": [
        "np.mean((thetas[:, 3:] > 0).all(axis=1))",
        "np.mean((thetas[:, 0] >= 0.06) & (thetas[:, 3] > 0))",
    ],
    "04 own_tau": [
        "dersimonian_laird(mine.beta, mine.se_beta**2) ** 0.5",
        "(mine.beta.var() - (mine.se_beta**2).mean()) ** 0.5",
    ],
    "04 adjusted_share": [
        "norm.cdf(1, 0.9 * my_mu, np.sqrt(my_tau2))",
        "norm.cdf(1, 0.9 * mine.beta.mean(), np.sqrt(1.5 * mine.beta.var()))",
    ],
    "05 fraction_left": [
        "(equilibrium(mine.r, mine.K, mine.q, 2) / mine.K).mean()",
        "equilibrium(mine.r, mine.K, mine.q, 1).sum() / mine.K.sum()",
    ],
    "06 fraction_left": [
        "fraction_left(cpue.stock_size_index(in_j_hooks.drop(columns='gear'), "
        "my_zones, standard, bootstrap=0).index['index'])",
        "fraction_left(honma_index(in_j_hooks, my_zones, list(range(2021, 2026))))",
        "fraction_left(to_strata(in_j_hooks, my_zones).groupby('year').B.mean())",
    ],
    "06b ratio": [
        _FIELD.format("knots=60") + ".ratio(my_tows.year.max(), my_tows.year.min())[0]",
        _ENDS.format("(my_tows.catch / my_tows.effort).groupby(my_tows.year).mean()"),
    ],
    "07 total": [
        "tows.groupby('stratum').density.mean().mean() * areas.sum() / 1000",
        "tows.query('catch > 0').groupby('stratum').density.mean() @ areas / 1000",
        "tows.groupby('stratum').density.median() @ areas / 1000",
        "tows.groupby('stratum').density.mean().to_numpy() @ areas.to_numpy() / 1000",
    ],
    "09 change": [
        f"(lambda b: np.exp(b['C(year)[T.2025]']))({_WLS.format('1 / (mine.se_log + mine.extra_sd) ** 2')})",
        _ENDS.format("mine.groupby('year')['index'].mean()"),
    ],
    "09 smoothed": ["my_survey['index'].tail(3).mean()", "np.exp(walk(my_survey, np.arange(2001, 2026), 0.3)[0][-1])"],
    "07 neyman": [
        "(lambda w: 200 * w['North Bank'] / w.sum())(areas * tows.groupby('stratum').density.std(ddof=0))",
        "(lambda w: 200 * w['North Bank'] / w.sum())(areas * tows.groupby('stratum').density.mean())",
    ],
    "08 depletion": [
        "depletion(my_change, len(mine) - 1, beta=0.75, creep=0.01)",
        "depletion(np.log(mine['index'].iloc[-1] / mine['index'].iloc[0]), len(mine) - 1, beta=0.75, creep=0.01)",
        "np.exp(my_change / 0.75) / 1.01**my_span",
        "(np.exp(my_change) / (1 + 0.01 * my_span)) ** (4 / 3)",
    ],
}

WRONG_FUNCTIONS = {
    "00 standardized_cpue": ["lambda catch, effort, power: catch.sum() / effort.sum() / power.mean()"],
    "00 hiding_creep": ["lambda left, span, beta: -beta * np.log(left) / span"],
    "01a index": ["lambda data, factors: standardized_index(data, factors[:1])"],
    "01a interval": ["lambda a, V, i, j: ratio_interval(a, V * (2 / 1.96) ** 2, i, j)"],
    "01b logistic": ["lambda X, y: np.linalg.lstsq(X, special.logit(0.25 + y / 2))[0]"],
    "01b delta": ["lambda a, b: (index := delta_index(a, b)) / index.mean()"],
    "01c cyclic": ["lambda k: cyclic_penalty(k) / 2"],
    "01c shrink": ["lambda residuals, *rest: shrink(residuals - residuals.mean(), *rest)"],
    "01d shares": ["lambda catches: stats.zscore(catches / catches.sum(axis=0))"],
    "01d likelihood": [
        "lambda y, full, m: np.where(full, stats.poisson.logcdf(y, m), stats.poisson.logpmf(y, m)).sum()"
    ],
    "02 best_ratio": ["lambda catch, effort, b: best_ratio(catch, effort, round(b))"],
    "02 jackknife_concentration": [
        "lambda c, f: (c.sum() / f.sum() / np.mean(c / f), jackknife_concentration(c, f)[1])"
    ],
    "03 corrected_slope": ["lambda x, y, variance: np.cov(x, y, ddof=0)[0, 1] / (x.var() - variance)"],
    "03 sigma_four": ["lambda theta: sigma(theta[0] ** 2, [1, 1, *theta[1:3]], theta[3:])"],
    "04 pool": ["lambda y, se: (*pool(y, se)[:2], max(0, y.var(ddof=1) - np.mean(se**2)))"],
    "04 shrink": ["lambda y, se, mu, tau2: shrink(y, se, y.mean(), tau2)"],
    "05 initial_declines": ["lambda *given: 1 - np.exp(-np.array(initial_declines(*given)))"],
    "05 total_change": ["lambda first, last, q: np.average(last / first, weights=1 / q)"],
    "06 one_year": ["lambda c, f, area, p: ((c * area / f).sum() / p.sum(), one_year(c, f, area, p)[1])"],
    "06 aim": ["lambda catch, effort, area: (np.mean(effort / area), aim(catch, effort, area)[1])"],
    "06b years": ["lambda years, rho: np.exp(-np.abs(years[:, None] - years) * (1 - rho))"],
    "06b area": ["lambda density, size: size.mean() * density.sum() ** 2 / (density**2).sum()"],
    "07 area_swept": ["lambda *tow: area_swept(*tow[:4], 180 - tow[4])", "lambda *tow: area_swept(*tow) / 1.852 * 1.8"],
    "07 stratified_mean": ["lambda y, sizes: (np.mean([*map(np.mean, y)]), stratified_mean(y, sizes)[1])"],
    "07b raised": ["lambda counts, catch: counts * counts.sum() / catch"],
    "07b through_key": ["lambda numbers, aged: numbers @ aged"],
    "09 pooled": ["lambda logs, se, extra: (np.mean(logs), pooled(logs, se, extra)[1])"],
    "09 updated": ["lambda level, variance, gap, *rest: updated(level, variance, gap**2, *rest)"],
    "08 critical_beta": ["lambda ratio, span, creep, limit: (np.log(ratio) - span * creep) / np.log(limit)"],
    "08 risk": ["lambda ratios, betas, creeps, *rest: risk(ratios, betas, np.full(len(betas), creeps.mean()), *rest)"],
}
