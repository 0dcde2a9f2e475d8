"""Nearest-neighbour multiple imputation."""
