# Recomputes the figures that the tests take from base R, nlme and lme4.
# Run from the project's root: Rscript tests/stored_r_output/from_r.R
suppressMessages({library(jsonlite); library(splines); library(nlme); library(lme4)})
invisible(Sys.setlocale("LC_ALL", "C.UTF-8"))
icuSetCollate(locale = "en_US")
save_lines <- function(items, name, digits) {
  lines <- vapply(items, toJSON, "", digits = I(digits))
  writeLines(c("[", paste(lines, collapse = ",\n"), "]"), file.path("tests/stored_r_output", name))
}

data <- read.csv("tests/stored_r_output/formula_data.csv", check.names = FALSE, encoding = "UTF-8")
formulas <- fromJSON("tests/stored_r_output/formula_relatives.json")$formula
save_lines(lapply(formulas, function(text) {
  m <- model.matrix(as.formula(text), data)
  list(formula = unbox(text), names = colnames(m), columns = t(unname(m)))
}), "formula_relatives.json", 11)

btheb <- read.csv("data/btheb.csv")
btheb$visit <- match(btheb$month, c(2, 3, 5, 8))
milk <- subset(read.csv("data/milk.csv"), week >= 8 & week <= 13)  # weeks with gaps
milk$visit <- milk$week - 7
milk$id <- milk$cow
studies <- list(btheb = bdi ~ bdi_pre + treatment + factor(month), milk = protein ~ diet + week)
fits <- list()
for (name in names(studies)) for (type in c("CS", "AR1", "TOEP", "UN")) for (own in c(FALSE, TRUE)) {
  d <- get(name)
  form <- ~ visit | id
  correlation <- switch(type, CS = corCompSymm(form = form), AR1 = corAR1(form = form),
                        TOEP = corARMA(form = form, p = max(d$visit) - 1), UN = corSymm(form = form))
  fit <- gls(studies[[name]], d, correlation, if (own) varIdent(form = ~ 1 | visit), method = "ML",
             na.action = na.omit, control = glsControl(msTol = 1e-12, msMaxIter = 500))
  fits[[length(fits) + 1]] <- list(
    data = unbox(name), formula = unbox(deparse(studies[[name]])), cortype = unbox(type),
    heteroscedastic = unbox(own), coef = unname(coef(fit)), loglik = unbox(c(logLik(fit))))
}
save_lines(fits, "gls.json", 11)

toenail <- read.csv("data/toenail.csv")
save_lines(lapply(c(1, 10), function(nodes) {
  fit <- glmer(outcome ~ treatment * month_planned + (1 | id), toenail, binomial, nAGQ = nodes,
               control = glmerControl(tolPwrss = 1e-12, optimizer = "bobyqa"))
  list(nAGQ = unbox(nodes), coef = unname(c(fixef(fit), getME(fit, "theta"))),
       loglik = unbox(c(logLik(fit))))
}), "glmer.json", 9)

air <- read.csv("data/airquality.csv")
help6m <- read.csv("data/help6m.csv")
links <- list(
  gaussian = c("identity", "log", "inverse"), Gamma = c("inverse", "identity", "log"),
  inverse.gaussian = c("1/mu^2", "inverse", "identity", "log"),
  binomial = c("logit", "probit", "cauchit", "log", "cloglog"), poisson = c("log", "identity", "sqrt"))
fits <- list()
for (family in names(links)) for (link in links[[family]]) {
  formula <- switch(family, binomial = I(drinkdays > 5) ~ female + treat,
                    poisson = drinkdays ~ female + treat, ozone ~ I(month > 6) + I(wind > 10))
  name <- if (family %in% c("binomial", "poisson")) "help6m" else "airquality"
  fit <- glm(formula, get(family)(link = link), if (name == "help6m") help6m else air,
             control = glm.control(1e-14, 200))
  dispersion <- if (family == "gaussian") deviance(fit) / nobs(fit)
  fits[[length(fits) + 1]] <- list(
    data = unbox(name), formula = unbox(deparse(formula)),
    family = unbox(sprintf("%s(link = '%s')", family, link)), coef = unname(coef(fit)),
    se = unname(summary(fit, dispersion = dispersion)$coefficients[, 2]),
    aic = unbox(AIC(fit)), deviance = unbox(deviance(fit)))
}
save_lines(fits, "glm.json", 11)
