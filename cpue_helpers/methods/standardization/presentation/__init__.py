"""A standardization's exhibits, figures and part of the paper."""
