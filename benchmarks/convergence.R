# The ML and REML log-likelihood that gls and lmer reach on each trial; NA where they stop with an error.
# Usage: Rscript convergence.R TRIALS.csv OUT.csv
suppressMessages({library(nlme); library(lme4)})
paths <- commandArgs(TRUE)
trials <- read.csv(paths[1])
trials <- trials[!is.na(trials$y), ]
model <- y ~ base + arm * time
form <- ~ visit | id
marginal <- function(correlation, weights = NULL) {
  function(d, reml) gls(model, d, correlation, weights, method = if (reml) "REML" else "ML")
}
fits <- list(
  "CS" = marginal(corCompSymm(form = form)),
  "AR1" = marginal(corAR1(form = form)),
  "UN" = marginal(corSymm(form = form)),
  "heteroscedastic UN" = marginal(corSymm(form = form), varIdent(form = ~ 1 | visit)),
  "random slope" = function(d, reml) {
    sparse <- lmerControl(check.nobs.vs.nRE = "ignore")  # or it refuses the sparsest trials
    lmer(y ~ base + arm * time + (1 + time | id), d, REML = reml, control = sparse)
  }
)
reach <- function(fit, d, reml) {
  tryCatch(c(logLik(suppressMessages(suppressWarnings(fit(d, reml))))), error = function(e) NA_real_)
}
loglik <- t(sapply(split(trials, trials$trial), function(d) {
  c(sapply(fits, reach, d, FALSE), sapply(fits, reach, d, TRUE))
}))
colnames(loglik) <- c(names(fits), paste0(names(fits), ", REML"))
write.csv(loglik, paths[2], row.names = FALSE)
