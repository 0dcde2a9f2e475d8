"""Multiple imputation by chained equations, with a shift of the imputed values."""
