# From raw tables of hauls, lengths and ages to beta. All of its data are simulated; README.md describes them.
title: A survey and a fleet at age (simulated data)
stock: An invented stock with ages
note: The fleet was simulated to be hyperstable, with a beta of 0.7 at every age. The plus group mixes cohorts, and says least about it.

survey_index:
  data: simulated_aged_survey_hauls.csv
  strata: simulated_strata.csv
  lengths: simulated_aged_survey_lengths.csv
  ages: simulated_aged_survey_ages.csv
  units: {catch: fish, effort: km2, area: km2, length: cm}
  plus_group: 4
  exports: {name: survey}

standardization:
  data: simulated_aged_fleet_hauls.csv
  lengths: simulated_aged_fleet_lengths.csv
  ages: simulated_aged_fleet_ages.csv
  units: {catch: fish, effort: h, length: cm}
  plus_group: 4
  each: age
  terms: [factor(vessel)]
  family: tweedie
  exports: {name: trawlers}

structural_regression: {}  # With no table of its own, it takes the indices at age above.
