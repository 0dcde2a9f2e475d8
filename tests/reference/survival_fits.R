# Rewrites survival_fits.json: coxph and survreg on the shipped pbc. Run from the project's root.
library(survival)
d <- read.csv("data/pbc.csv", na.strings = "")
d$trt <- factor(d$trt, c("placebo", "penicillamine"))
cases <- list(
  c("Surv(time, status == 2) ~ trt * sex + strata(edema, stage)", "cox", "efron"),
  c("Surv(ceiling(time / 365), status > 0) ~ age + strata(sex) + factor(stage) - 1", "cox", "efron"),
  c("Surv(ceiling(time / 365) * 0.1 + id - id, status == 2) ~ log(bili)", "cox", "breslow"),
  c("Surv(time, 1 + (status == 2)) ~ trt + log(bili)", "weibull", "efron"),
  c("Surv(time, status == 2) ~ 0 + sex + age", "exponential", "efron"))
numbers <- function(x) paste0("[", paste(format(x, digits = 12), collapse = ", "), "]")
rows <- sapply(cases, function(case) {
  f <- as.formula(case[1])
  fit <- if (case[2] == "cox") coxph(f, d, ties = case[3], eps = 1e-11) else survreg(f, d, dist = case[2])
  V <- vcov(fit)
  sprintf(paste('{"args": {"formula": "%s", "dist": "%s", "ties": "%s"}, "names": [%s],',
                '"coef": %s, "se": %s, "loglik_aic_bic": %s}'),
          case[1], case[2], case[3], paste0('"', colnames(V), '"', collapse = ", "),
          numbers(c(coef(fit), if (case[2] == "weibull") log(fit$scale))), numbers(sqrt(diag(V))),
          numbers(c(logLik(fit), AIC(fit), BIC(fit))))
})
writeLines(c("[", paste(rows, collapse = ",\n"), "]"), "tests/reference/survival_fits.json")
