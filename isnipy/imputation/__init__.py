"""Nearest-neighbour multiple imputation, and Heckman's selection model behind it."""
