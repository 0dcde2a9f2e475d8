"""Reference-based and delta-adjusted imputation for trials."""
