# Writes the simulated data.csv, and R's results for it in values.json. Run it in this folder.
library(splines)
library(lme4)
set.seed(20)
n <- 144
data <- data.frame(
  school = rep(1:8, each = 18), child = rep(1:3, each = 6, times = 8), id = rep(1:24, each = 6),
  time = rep(0:5, 24), x = round(rnorm(n), 2), z = round(runif(n, 1, 9), 2),
  a = sample(c("p", "q", "r"), n, TRUE), b = sample(c("no", "yes"), n, TRUE),
  o = sample(1:4, n, TRUE), flag = runif(n) < 0.5, rater = sample(1:6, n, TRUE)
)
data$y <- with(data, round(
  x + rnorm(8, sd = 2)[school] + rnorm(24)[id] + rnorm(24, 1, 0.5)[id] * time + rnorm(6)[rater] +
    rnorm(24, sd = 2)[id] * (b == "yes") + rnorm(n), 2
))
write.csv(data, "data.csv", row.names = FALSE, quote = FALSE)
data <- read.csv("data.csv", stringsAsFactors = TRUE)
# A few rows only, so that a function that forgot the training data would show. Two lie outside it.
new <- transform(data[1:3, ], x = c(-4, 0.1, 5), z = c(0.5, 4, 12))

columns <- function(model) {
  frame <- model.frame(as.formula(paste("~", model)), data)
  old <- model.matrix(terms(frame), frame)
  again <- suppressWarnings(model.frame(terms(frame), new, xlev = .getXlevels(terms(frame), frame)))
  list(
    # Sums with fixed weights stand for the whole columns.
    sums = unname(crossprod(old, cbind(1, sin(1:n)))),
    new = unname(model.matrix(terms(frame), again, attr(old, "contrasts"))[, , drop = FALSE])
  )
}
models <- c(
  "I(time^2) + I(2^time) + I(-x^2) + I(time %% 2) + I(x / z * 2 - 1)",
  "log(z) + sqrt(z) + exp(x) + abs(x) + log(z, 2) + log10(z) + log1p(z)",
  "pmin(time, 2) + pmax(time - 2, 0) + ifelse(x > 0, x, 0) + I(a == 'q') + I(!flag & x < 0)",
  "I(a %in% c('p', 'r')) + I(time %in% 2:4) + I(a != 'p') + as.numeric(flag)",
  "scale(x) + scale(z, scale = FALSE)",
  "scale(time, center = FALSE) + scale(o, center = 2, scale = 3)",
  "poly(x, 3)", "poly(z, degree = 2, raw = TRUE)", "poly(x, 2) * a", "poly(x, 2):poly(z, 2)",
  "bs(x)", "bs(x, df = 6)", "bs(z, knots = c(3, 5), degree = 2)", "bs(z, df = 3, degree = 1)",
  "0 + bs(x, df = 5, intercept = TRUE)", "bs(z, knots = 4, Boundary.knots = c(0, 10))",
  "ns(x)", "ns(x, 4)", "splines::ns(z, knots = c(5, 3))", "0 + ns(x, df = 3, intercept = TRUE)",
  "ns(z, df = 3, Boundary.knots = c(2, 8))", "ns(log(z), 2):b",
  "factor(time)", "as.factor(o) * x", "ordered(o)", "ordered(o) * b", "0 + ordered(o)",
  "factor(a, levels = c('r', 'p', 'q'))", "C(a, contr.sum)", "C(a, helmert) * b", "C(a, poly)",
  "C(a, sum):x", "C(ordered(o), contr.treatment)", "C(ordered(o))",
  "a * b", "a:b", "0 + a:b", "b:a + a", "a * b * x", "x:a", "x + x:a", "0 + x + a + b", "a - 1",
  "0 + x + x:a", "x:z + x:a", "a:b + a:x + b", "a * b - a", "a * b * x - a:b:x", "-1 + b * a + 1",
  "(a + b + x)^2", "(a + b + x + z)^3 - x:z", "(x + z) * (a + b)", "(x + z):(a + b)",
  "a/b", "a/x", "a/b/x", "(a + b)/x", "a/(x + z)", "a + b %in% a", "x %in% a", "(x + z) %in% a",
  "flag", "0 + flag", "flag * x", "flag:x", "flag:a", "0 + flag + a", "time:I(time > 2)"
)
for (i in 1:25) {
  terms <- replicate(3, paste(sample(c("a", "b", "x", "flag"), sample(3, 1)), collapse = ":"))
  models <- c(models, paste(c(sample(0:1, 1), terms), collapse = " + "))
}

mixed <- function(random) {
  control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
  fit <- lmer(as.formula(paste("y ~ x + time +", random)), data, control = control)
  list(
    loglik = c(logLik(fit)), df = attr(logLik(fit), "df"), fixef = unname(fixef(fit)),
    new = unname(predict(fit, new))
  )
}
random <- c(
  "(1 | id)", "(time | id)", "(1 + time | id)", "((1 + time) | id)",
  "(time || id)", "(1 | id) + (0 + time | id)", "(time - 1 | id)", "(1 | school/child)",
  "(1 | school) + (1 | school:child)", "(1 | id) + (1 | rater)", "(b | id)", "(0 + b | id)",
  "(0 + flag | id)", "(0 + time + x || id)", "(log(time + 1) | id)", "offset(z) + (1 | id)"
)
values <- list(
  columns = sapply(unique(models), columns, simplify = FALSE),
  mixed = sapply(random, mixed, simplify = FALSE)
)
entries <- function(part) {
  lines <- sapply(part, jsonlite::toJSON, digits = I(10), auto_unbox = TRUE)
  paste0('"', names(part), '": ', lines, collapse = ",\n")
}
template <- '{"columns": {\n%s\n}, "mixed": {\n%s\n}}'
writeLines(sprintf(template, entries(values$columns), entries(values$mixed)), "values.json")
