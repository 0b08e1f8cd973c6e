format: 1
title: Every key of format 1
seed: 3
lessons: false
confidential: true
introduction: {seed: 1, lessons: true}
standardization:
  <<: &records
    data: a.csv
    where: {gear: [trawl]}
    columns: {catch: kg}
    read: {sheet: a, object: a, encoding: utf-8, delimiter: tab, header_row: 1, decimal: ',', date_order: dmy,
           date_origin: r, year_start_month: 7, missing: [-999], not_missing: [NA], duplicates: drop}
    confidential: false
    anonymize: [port]
  terms: [x, log(x), factor(a), s(b, k=5), cyclic(c, period=24), s(x, y), re(d), year:e, re(year:f)]
  family: [lognormal, gamma, poisson, negative-binomial, tweedie, delta-lognormal, delta-gamma]
  zeros: drop
  areas: b.csv
  areas_columns: {}
  areas_where: {}
  areas_read: {}
  grid: c.csv
  grid_columns: {}
  grid_where: {}
  grid_read: {}
  empty_cells: refuse
  creep: 1
  exports: &exports {name: a, fleet: 2, month: 1, catch_years: 1990-1999}
ratio_estimators: {<<: *records, by: [year]}
structural_regression:
  data: a.csv
  stocks: [{name: a, data: b.dat, where: {}, columns: {}, read: {}, surveys: [s], fleets: [f], survey_variance: 0.1,
            group: cod, labels: {gear: {f: trawl}}}]
  min_years: 9
  min_phi: 0.06
meta_analysis: {data: a.csv, by: [group], series: b.csv, series_columns: {}, series_where: {}, series_read: {},
                joint: true, draws: 500}
aggregate_cpue: {data: a.csv, catches: [a, b], species: [{name: a, r: 1, K: 1, q: 1, shape: 2}], effort: 1,
                 initial_effort: 0.1, years: 10}
stock_size_index: {<<: *records, areas: b.csv, areas_columns: {}, areas_where: {}, areas_read: {}, cell_size: null,
                   standard_years: [1990], min_standard_years: 1, case: 2, bootstrap: 0, standard_gear: a,
                   paired: c.csv, paired_columns: {}, paired_where: {}, paired_read: {}, exports: *exports}
survey_index: {<<: *records, strata: b.csv, strata_columns: {}, strata_where: {}, strata_read: {}, hauls: c.csv,
               hauls_columns: {}, hauls_where: {}, hauls_read: {}, single_haul: zero, next_hauls: 50, exports: *exports}
interpretation: {data: a.csv, covariance: b.csv, survey: none, survey_columns: {}, survey_where: {}, survey_read: {},
                 prior: {mean: 1, sd: 0.1}, prior_group: all, creep: 1, creep_sd: 1, extra_cv: 0.2,
                 reference_years: [1990], recent_years: [2000]}
