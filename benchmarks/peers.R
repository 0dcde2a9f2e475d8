# Times one peer's MAR fit, and R's isni if it is installed.
# Usage: Rscript peers.R CASE DATA.csv
# Prints the peer's median seconds, peak megabytes, isni's seconds or NA, and the coefficients.
given <- commandArgs(TRUE)
case <- given[1]
d <- read.csv(given[2], na.strings = "", stringsAsFactors = TRUE)
if (case == "sos") {
  d$gender <- relevel(d$gender, "male")
  d$faculty <- relevel(d$faculty, "other")
}
if (case %in% c("CS", "AR1", "UN")) {
  library(nlme)
  d$visit <- match(d$time, sort(unique(d$time)))
  seen <- d[!is.na(d$y), ]
}
if (case %in% c("slope", "skquit")) suppressMessages(library(lme4))

peer <- switch(case,
  sos = function() coef(glm(sexact ~ gender * faculty, binomial, d)),
  slope = function() fixef(lmer(y ~ time * group + perf + sever + (1 + time | id), d, REML = FALSE)),
  skquit = function() fixef(glmer(quit ~ time + (1 | id), d, binomial, nAGQ = 10)),
  function() {
    correlation <- list(CS = corCompSymm, AR1 = corAR1, UN = corSymm)[[case]](form = ~ visit | id)
    coef(gls(y ~ perf + sever + as.factor(time) * group, seen, correlation, method = "ML"))
  })
whole <- switch(case,
  sos = function() isni::isniglm(sexact ~ gender * faculty, family = binomial, data = d),
  slope = function() {
    isni::isnilmm(y | g + gp ~ time * group + perf + sever, data = d, random = ~ 1 + time, id = id)
  },
  skquit = function() isni::isniglmmbin(quit ~ time, data = d, random = ~ 1, id = id),
  function() {
    isni::isnimgm(y | g + gp ~ perf + sever + as.factor(time) * group |
                    group * as.factor(time) + yp + perf + sever, data = d, cortype = case, id = id)
  })

median_seconds <- function(f, repeats) {
  capture.output(f())
  median(replicate(repeats, {
    start <- Sys.time()
    capture.output(invisible(f()))
    as.numeric(Sys.time() - start, units = "secs")
  }))
}
seconds <- median_seconds(peer, 15)
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status")
peak <- c(as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))) / 1024, NA)[1]
isni_seconds <- if (suppressWarnings(require("isni", quietly = TRUE))) median_seconds(whole, 3) else NA
cat(format(c(seconds, peak, isni_seconds, peer()), digits = 12), "\n")
