"""A generalised linear model as the analysis: its family, its standard errors and its checks."""
