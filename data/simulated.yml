# The example study. All of its data are simulated; README.md describes them and their truth.
title: A declining stock (simulated data)
stock: An invented stock
note: >-
  This study interprets the longline fleet's index, which falls less than the stock: that fleet was simulated to be hyperstable,
  and to gain 1% a year in fishing power. The trawl index and the survey have neither fault, and so fall further.
seed: 1
lessons: true

introduction: {}

standardization:
  data: simulated_logbook.csv
  terms: [factor(area), cyclic(month), s(depth), factor(vessel)]
  family: delta-gamma
  runs:
    random vessels: {terms: [factor(area), cyclic(month), s(depth), re(vessel)]}
    no vessel term: {terms: [factor(area), cyclic(month), s(depth)]}
    tweedie: {family: tweedie}

ratio_estimators:
  data: simulated_logbook.csv
  by: [year]

structural_regression:
  data: simulated_tuning.csv

meta_analysis:
  by: [group]

aggregate_cpue:
  data: simulated_species.csv
  catches: [billfish, tuna, mackerel]
  species:
    - {name: billfish, r: 0.2, K: 40, q: 0.18}
    - {name: tuna, r: 0.5, K: 120, q: 0.12}
    - {name: mackerel, r: 0.9, K: 300, q: 0.03}

stock_size_index:
  data: simulated_longline.csv
  areas: simulated_zones.csv
  standard_gear: J hook

survey_index:
  data: simulated_survey.csv
  strata: simulated_strata.csv

combination:
  data: [standardization, survey_index]  # the two that are proportional to abundance

interpretation:
  data: stock_size_index  # the longline fleet, which is hyperstable
  creep: 1
  creep_sd: 0.5
