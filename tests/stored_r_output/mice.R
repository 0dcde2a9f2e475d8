# Writes mice.json. Run from the project's root: Rscript tests/stored_r_output/mice.R
suppressMessages(library(mice))
air <- read.csv("data/airquality.csv")[c("ozone", "wind", "temp")]
numbers <- function(x) paste0("[", paste(sprintf("%.15g", x), collapse = ", "), "]")
entry <- function(fits, dfcom) {
  pooled <- pool(fits, dfcom = dfcom)
  table <- summary(pooled, conf.int = TRUE)
  columns <- list(
    estimate = table$estimate, std_error = table$std.error, df = table$df,
    conf_low = table$`2.5 %`, conf_high = table$`97.5 %`, p_value = table$p.value,
    fmi = pooled$pooled$fmi
  )
  paste0("{", paste0('"', names(columns), '": ', sapply(columns, numbers), collapse = ",\n  "), "}")
}
few <- mice(air, m = 5, maxit = 1, method = "pmm", seed = 1, printFlag = FALSE)
many <- mice(air, m = 2000, maxit = 1, method = "pmm", seed = 2, printFlag = FALSE)
fits <- with(few, lm(ozone ~ wind + temp))
cat(
  '{"version": "', format(packageVersion("mice")), '",\n',
  '"imputed": [', paste(sapply(few$imp$ozone, numbers), collapse = ",\n  "), "],\n",
  '"rubin": ', entry(fits, Inf), ",\n",
  '"barnard_rubin": ', entry(fits, 150), ",\n",
  '"matching": ', entry(with(many, lm(ozone ~ wind + temp)), 150), "}\n",
  sep = "", file = "tests/stored_r_output/mice.json"
)
