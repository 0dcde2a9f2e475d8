# Times coxph's fit. Usage: Rscript survival.R FORMULA DATA.csv
# Prints the median CPU seconds, then the coefficients.
library(survival)
given <- commandArgs(TRUE)
d <- read.csv(given[2])
fit <- function() coef(coxph(as.formula(given[1]), d))
estimates <- fit()
seconds <- replicate(9, sum(system.time(fit())[c("user.self", "sys.self")]))
cat(format(c(median(seconds), estimates), digits = 12), "\n")
