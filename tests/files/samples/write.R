# Writes the R files in this folder: Rscript write.R
visits <- data.frame(
  id = c(1L, 2L, NA),
  y = c(0.1, NA, 1 / 3),
  arm = factor(c("b", "a", NA), levels = c("b", "a")),
  dose = ordered(c("low", "high", "low"), levels = c("low", "high")),
  site = c("Z\u00fcrich", NA, "None"),
  done = c(TRUE, NA, FALSE),
  day = as.Date(c("2024-01-02", NA, "1960-05-01")),
  seen = as.POSIXct(c("2024-01-02 10:00", NA, NA), tz = "Europe/Amsterdam")
)
visits$z <- scale(c(1, 2, 3))
visits$smokes <- structure(
  c(1, 2, 9),
  labels = c(no = 1, yes = 2, refused = 9), na_values = 9,
  class = c("haven_labelled_spss", "haven_labelled")
)
people <- data.frame(age = c(30, 41), row.names = c("Ann", "Bo"))
formula <- y ~ arm
saveRDS(visits, "visits.rds")
saveRDS(1:3, "vector.rds")
save(formula, visits, people, file = "workspace.rda")
