"""Notebook 04: what many series say of beta, in two stages or in one joint model."""
