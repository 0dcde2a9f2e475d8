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
  new <- d[c(2, 3, 5), ]
  more <- if (case[2] == "cox") {
    at <- sort(fit$y[fit$y[, 2] == 1, 1])[60]
    surv <- if (grepl("edema", case[1])) {  # survival 3.5-3's survfit mixes up these crossed strata
      exp(-predict(fit, transform(new, time = at), type = "expected"))
    } else summary(survfit(fit, new, se.fit = FALSE), times = at)$surv
    sprintf('"martingale": %s, "score": %s, "schoenfeld_squares": %s, "linear": %s, "surv": %s',
            numbers(head(resid(fit), 8)), numbers(head(as.matrix(resid(fit, "score"))[, 1], 8)),
            numbers(colSums(as.matrix(resid(fit, "schoenfeld"))^2)),
            numbers(model.matrix(fit)[rownames(new), , drop = FALSE] %*% coef(fit)),
            numbers(surv))
  } else {
    sprintf('"response": %s, "linear_se": %s', numbers(predict(fit, new)),
            numbers(predict(fit, new, type = "lp", se.fit = TRUE)$se.fit))
  }
  sprintf(paste('{"args": {"formula": "%s", "dist": "%s", "ties": "%s"}, "names": [%s],',
                '"coef": %s, "se": %s, "loglik_aic_bic": %s, %s}'),
          case[1], case[2], case[3], paste0('"', colnames(V), '"', collapse = ", "),
          numbers(c(coef(fit), if (case[2] == "weibull") log(fit$scale))), numbers(sqrt(diag(V))),
          numbers(c(logLik(fit), AIC(fit), BIC(fit))), more)
})
writeLines(c("[", paste(rows, collapse = ",\n"), "]"), "tests/stored_r_output/survival_fits.json")
