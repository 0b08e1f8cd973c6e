"""All that only the notebooks of releases 1.0.0 and 1.1.0 need: thin adapters over records, results and exhibits.

This folder is on the package's path, so that `cpue_helpers.plots` is `plots` here. Its modules therefore import one
another relatively, and the rest of the package absolutely. tests/releases runs those notebooks from git.
"""
