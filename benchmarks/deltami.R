# Times mice on the schools data, from the imputation to the pooled table.
# Usage: Rscript deltami.R DATA.csv
# Prints the median seconds, then the estimates and their standard errors.
suppressMessages(library(mice))
d <- read.csv(commandArgs(TRUE)[1])[c("language", "iq", "ses", "arithmetic")]
pooled <- NULL
fit <- function() {
  imputed <- mice(d, m = 50, maxit = 10, printFlag = FALSE, seed = 1)
  pooled <<- summary(pool(with(imputed, lm(language ~ iq + ses))))
}
seconds <- replicate(3, system.time(fit())[["elapsed"]])
cat(format(c(median(seconds), pooled$estimate, pooled$std.error), digits = 12), "\n")
