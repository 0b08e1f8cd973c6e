# A study: run it with `cpue report study.yml -o report`.
# Each section runs the notebook of that name. Paths start from this file's folder.
title: My stock (still the simulated example)
# stock: Cod in Division 3M
# author: Your name
# date: March 2027
text: paper.md  # your own introduction and discussion, with live numbers. It needs the Word extra
# bibliography: references.bib  # BibTeX, for what that text cites
# template: agency.docx  # Word's styles
seed: 1
lessons: false  # true adds the labs
# notebooks: .  # run your own copies, which lie beside this file, edits and all. The study then runs their code

standardization:
  data: data/simulated_logbook.csv  # CSV, Excel, Parquet, .rda or .rds
  # where: {gear: bottom trawl}     # which rows to use; a list allows several values
  # columns: {date: landed, catch: kg, effort: hours, vessel: boat}  # name: your header
  # derive: {effort: hooks / 1000}  # new columns, in SQL
  # target: cod                     # if there is a row for each species; name haul and species under columns
  # read: {date_order: dmy}         # only if a message asks for it
  terms: [factor(area), factor(month), s(depth), factor(vessel)]
  family: delta-gamma               # a list compares families, and the first gives the index
  # runs: {tweedie: {family: tweedie}}  # name: the keys to change, for the paper's section on sensitivity

# ratio_estimators:
#   data: data/simulated_logbook.csv
#   by: [year]

# structural_regression:
#   stocks:
#     - name: simulated plaice 1
#       data: data/simulated_tuning.csv  # or a Lowestoft file
#       where: {stock: simulated plaice 1}
#       surveys: [survey 1, survey 2]
#       fleets: [otter trawl, seine]

# meta_analysis: {}

# stock_size_index:
#   data: data/simulated_longline.csv
#   areas: data/simulated_zones.csv
#   standard_gear: J hook

# survey_index:
#   data: data/simulated_survey.csv
#   strata: data/simulated_strata.csv

# interpretation:
#   prior: {mean: 0.75, sd: 0.2}    # for beta; or cod, flatfish, gadiformes
#   creep: 1                        # percent a year
