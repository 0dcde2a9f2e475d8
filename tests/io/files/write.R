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

# Everything that may stand beside a data frame, in each of R's three ways of writing.
visits <- data.frame(x = 1:8, y = c(0, 1, 0, NA, 1, 0, 1, 1), note = c("a b?\\n", "\"\n", NA, letters[1:5]))
fit <- glm(y ~ x, binomial, visits)
compiled <- compiler::cmpfun(function(x, ...) for (i in x) if (i) print(sum(i)))
places <- list(.BaseNamespaceEnv, asNamespace("stats"), emptyenv(), new.env(), sum, `if`)
odd <- list(as.raw(1:3), 1i, expression(a + b), new("externalptr"), getClass("numeric"), 1:2e9)
deep <- reformulate(paste0("x", 1:1200))
objects <- c("fit", "compiled", "places", "odd", "deep", "visits")
save(list = objects, file = "mixed.RData", compress = "xz")
save(list = objects, file = "ascii.RData", ascii = TRUE, compress = "xz")
native <- xzfile("native.rds", "wb")
serialize(mget(objects), native, xdr = FALSE)
close(native)

# Columns that R keeps in a compact form, and beside them the text that R itself makes of them.
numbers <- c(1, NA, NaN, 0.1 + 0.2, 1 / 3, 1e5, 1e-4, -Inf)
compact <- data.frame(
  real = as.character(numbers),
  whole = as.character(c(100000L, NA, -3:2)),
  range = as.character(8:1),
  sorted = sort(c(3.5, 1:7)),
  latin = iconv(rep(c("Z\u00fcrich", "NA"), 4), "UTF-8", "latin1")
)
options(scipen = 10)
compact$fixed <- as.character(numbers)
saveRDS(compact, "compact.rds")
options(scipen = 0)
write.csv(lapply(compact, function(x) ifelse(is.na(x), "", enc2utf8(paste0(x)))), "compact.csv", row.names = FALSE)

clock <- c("2024-01-31 22:30", NA, "2024-07-01 08:00")
zones <- data.frame(
  new_york = as.POSIXct(clock, tz = "America/New_York"),
  unnamed = .POSIXct(as.POSIXct(clock, tz = "Europe/Paris"), ""),
  last = .Date(c(19753, NA, Inf)),
  row.names = c("P01", "P02", "P03")
)
saveRDS(zones, "zones.rds")
saveRDS(list(zones[c(3, 1), 1, drop = FALSE], visits[c(2, 2, 5), 1:2]), "list.rds")

notes <- data.frame(note = c('said "no"', '5" tall', "C:\\data\\", 'a", "b', '12"'), y = c(1.5, NA, 3, 4, NA))
write.table(notes, "spaces.txt")
write.table(notes, "spaces_blank.txt", na = "")
write.table(notes, "tabs_blank.txt", sep = "\t", na = "")
write.table(notes, "commas.txt", sep = ",")
write.table(notes, "no_row_names.txt", sep = "\t", row.names = FALSE)
