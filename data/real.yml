# A tour of public data sets, downloaded on first use. For a study to copy, see lingcod.yml.
title: The methods on public data
stock: Several unrelated stocks
note: >-
  This is a tour of the methods, and it assesses nothing. Its sections are about different stocks, and its depletion
  applies a prior from turbot and hake to Pacific ocean perch only to show how that is done.
reconcile: false  # Their indices have nothing to say of one another.

standardization:  # Pacific ocean perch in British Columbia trawl logbooks
  data: bc_trawl
  columns: {date: date, catch: POP, effort: eff, vessel: cfv, depth: fdep, lon: X, lat: Y}
  terms: [cyclic(month), s(depth), "s(lon, lat)", re(vessel)]
  family: [delta-lognormal, delta-gamma]

ratio_estimators:
  data: bc_trawl
  columns: {date: date, catch: POP, effort: eff}
  by: [year]

structural_regression:
  stocks:
    - name: North Sea turbot
      data: turbot_north_sea
      surveys: [SNS, BTS-ISIS]
      fleets: [NL_LPUE_age]
      species: turbot
    - name: Southern hake
      data: hake_south
      surveys: [SP-GFS, P-GFS-oct]
      fleets: [SP-SANTR, SP-VIMATR, P-Tr-95, SP-CORUTR8c-94]
      species: hake

meta_analysis: {}

aggregate_cpue:  # Japanese longliners in the western and central Pacific, in numbers of fish
  data: wcpfc_longline
  where: {flag_id: JP}
  public: [flag_id]
  columns: {year: yy, effort: hhooks, albacore: alb_n, yellowfin: yft_n, bigeye: bet_n, striped marlin: mls_n,
            black marlin: blm_n, blue marlin: bum_n, swordfish: swo_n}
  catches: [albacore, yellowfin, bigeye, striped marlin, black marlin, blue marlin, swordfish]

stock_size_index:  # their yellowfin, by five-degree cell
  data: wcpfc_longline
  where: {flag_id: [JP, '']}  # Suppressed cells have no flag. Keeping their rows shows where they are.
  columns: {year: yy, catch: yft_n, effort: hhooks, lat: lat_short, lon: lon_short}
  public: [flag_id]
  cell_size: 5

survey_index:  # Pacific ocean perch in the Gulf of Alaska, in kilograms
  data: goa_pop_hauls
  columns: {year: Year, stratum: Stratum, catch: Weight..kg., effort: Effort..km2.}
  units: {catch: kg, effort: km2}
  strata: goa_strata
  strata_columns: {area: Area (km2)}
  strata_where: {Survey: GOA}
  public: [Survey]

interpretation:  # the logbook index, with the prior from turbot and hake
  data: standardization
  survey: none  # The Alaskan survey is of another stock.
  recent_years: 2004-2006  # 2007 is incomplete.
