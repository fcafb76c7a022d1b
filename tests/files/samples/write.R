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

# Vectors that R stores in compact forms, and odd times.
odd <- data.frame(
  down = 3:1, far = 3e9:(3e9 - 2), sorted = sort(c(2.5, 1, 7)),
  spelt = as.character(c(1e5, 1 / 3, NA)), latin = iconv("caf\u00e9 \"?\"", "UTF-8", "latin1"),
  ended = .Date(c(2932896, -Inf, 1e12)), row.names = 12:10
)
odd$behind <- .POSIXct(c(0, 0.25, NA), "UTC+3")
odd$ahead <- .POSIXct(c(0, 0.25, NA), "IST-5:30")
# All else that a workspace may hold.
junk <- new.env()
local(envir = junk, {
  compiled <- compiler::cmpfun(function(x, ...) if (x) sum(x, x) else function() x[x])
  waiting <- (function(unused, absent, ...) environment())(stop("never"), , 1, 2)
  others <- list(as.raw(0:255), 1i, sum, `if`, quote(a + b), expression(1), baseenv(), emptyenv(),
                 asNamespace("stats"), as.environment("package:stats"), new("externalptr"),
                 setClass("Box", representation(x = "numeric"), where = globalenv())(x = 1))
  model <- lm(down ~ sorted, odd)
})
junk$odd <- odd
everything <- c("compiled", "waiting", "others", "model", "odd")
suppressWarnings({
  save(list = everything, envir = junk, file = "crowded.rda", compress = "xz")
  save(list = everything, envir = junk, file = "crowded_ascii.rda", ascii = TRUE, version = 2, compress = "bzip2")
})
