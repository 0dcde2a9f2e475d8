# Writes observational.json and mice_long.csv. Run from the project's root:
# Rscript tests/stored_r_output/observational.R
suppressMessages({
  library(mice)
  library(survey)
  library(survival)
})
read <- function(name) read.csv(sprintf("data/%s.csv", name), na.strings = "")
numbers <- function(x) sprintf("[%s]", paste(format(unname(x), digits = 10), collapse = ", "))
entry <- function(name, ...) {
  parts <- list(...)
  fields <- sprintf('"%s": %s', names(parts), sapply(parts, numbers))
  sprintf('  "%s": {%s}', name, paste(fields, collapse = ", "))
}
from_fit <- function(name, fit) entry(name, estimate = coef(fit), std_error = sqrt(diag(vcov(fit))))
from_mice <- function(name, fits) {
  pooled <- pool(fits)$pooled
  entry(name, estimate = pooled$estimate, std_error = sqrt(pooled$t), df = pooled$df,
        mc_error = sqrt(pooled$b / pooled$m))
}

# A long file as mice writes it, and the pooled fit with the outcome made missing again.
air <- read("airquality")[c("ozone", "solar_r", "wind")]
long <- complete(mice(air, m = 4, seed = 1, printFlag = FALSE), "long", include = TRUE)
write.csv(long, "tests/stored_r_output/mice_long.csv", row.names = FALSE)
observed <- lapply(1:4, function(k) {
  lm(ozone ~ solar_r + wind, long[long$.imp == k, ][!is.na(air$ozone), ])
})

# Categories by multinomial and proportional-odds regression. A third of stage is deleted.
# mice's polyreg does not draw its coefficients, which makes standard errors too small, so the
# multinomial model here is fitted to a bootstrap sample of the observed rows.
mice.impute.resampled <- function(y, ry, x, wy = !ry, ...) {
  rows <- data.frame(y, x)
  fit <- nnet::multinom(y ~ ., rows[sample(which(ry), replace = TRUE), ], trace = FALSE)
  apply(predict(fit, rows[wy, ], "probs"), 1, function(p) sample(names(p), 1, prob = p))
}
pbc <- read("pbc")
pbc$stage[pbc$id %% 3 == 0] <- NA
pbc$log_bili <- log(pbc$bili)
staged <- function(stage, method) {
  pbc$stage <- stage
  imputed <- mice(pbc[c("log_bili", "age", "stage", "albumin")], m = 300, maxit = 1, seed = 1,
                  method = c("", "", method, ""), printFlag = FALSE)
  with(imputed, lm(log_bili ~ age + factor(stage, ordered = FALSE)))
}

nhanes <- read("nhanes")
design <- svydesign(~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = nhanes)
survey_fit <- svyglm(high_cholesterol ~ age + factor(race) + female, design, family = quasibinomial)
risks <- sapply(0:1, function(sex) {
  X <- model.matrix(~ age + factor(race) + female, transform(nhanes, female = sex))
  p <- drop(plogis(X %*% coef(survey_fit)))
  share <- nhanes$weight / sum(nhanes$weight)
  c(sum(share * p), colSums(share * p * (1 - p) * X))
})
risks <- cbind(risks, risks[, 2] - risks[, 1])

help <- transform(read("help6m"), share = drinkdays / 30)
bladder <- transform(read("bladder"), trials = recurrences + number + 1)
writeLines(c("{", paste(collapse = ",\n", c(
  from_mice("long_file", observed),
  from_mice("multinomial", staged(factor(pbc$stage), "resampled")),
  from_mice("proportional_odds", staged(ordered(pbc$stage), "polr")),
  from_fit("survey", survey_fit),
  entry("standardised", estimate = risks[1, ],
        std_error = sqrt(diag(t(risks[-1, ]) %*% vcov(survey_fit) %*% risks[-1, ]))),
  from_fit("quasi_binary", glm(I(cesd > 20) ~ treat + cesd_0, quasibinomial, help)),
  from_fit("quasi_share", glm(share ~ treat + age, quasibinomial, help)),
  from_fit("quasi_trials", glm(recurrences / trials ~ treatment, quasibinomial, bladder, trials))
)), "}"), "tests/stored_r_output/observational.json")
