# Writes the files in this folder, which hold what only R itself can save.
trial <- data.frame(
  id = 3:1,
  arm = factor(c("Placebo", NA, "Active"), c("Placebo", "Active")),
  grade = ordered(c("low", "high", "None"), c("None", "low", "high")),
  region = c("NA", NA, "Z\u00fcrich"),
  seen = c(TRUE, NA, FALSE),
  count = c(1L, NA, 3L),
  day = as.Date(c("2024-01-31", NA, "1969-12-31")),
  moment = as.POSIXct(c("2024-01-31 10:30:00", NA, "2024-02-01 00:00:00"), tz = "UTC")
)
trial$scaled <- scale(c(1, 2, 3))
trial$answer <- structure(
  c(2, 9, 1), labels = c(yes = 1, no = 2, refused = 9), na_values = 9,
  class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")
)
saveRDS(trial, "trial.rds", compress = "xz")
other <- data.frame(x = 1:2)
other$nested <- list(1:2, "a")
model <- lm(dist ~ speed, cars[1:4, ])
save(trial, other, model, file = "workspace.RData", compress = "bzip2")
saveRDS(model, "model.rds")
saveRDS(structure(list(x = 1:2e9), class = "data.frame", row.names = c(NA, -2000000000L)), "range.rds")
