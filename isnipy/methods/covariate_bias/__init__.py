"""The first-order bias of a regression with an incomplete covariate."""
