# Writes reference.json. Run in this folder. The data is simulated; conftest.py thins it likewise.
library(lavaan)
d <- read.csv("../../data/growth_curve.csv")
d <- d[d$id <= 120 & (d$id * 7 + d$time * (d$id %% 5 + 1)) %% 11 > 1, ]
d$age <- d$time + sin(d$id * 3 + d$time) / 2

wide <- reshape(d[c("id", "time", "y")], idvar = "id", timevar = "time", direction = "wide")
curve <- "i =~ 1*y.0 + 1*y.1 + 1*y.2 + 1*y.3 + 1*y.4\n s =~ 0*y.0 + 1*y.1 + 2*y.2 + 3*y.3 + 4*y.4"
sem <- function(extra, keys) {
  fit <- growth(paste(curve, extra, sep = "\n"), wide, missing = "ml", information = "expected")
  means <- c("i~1", "s~1")
  keys <- c(means, keys, paste0("y.", 0:4, "~~y.", 0:4))
  scores <- lavScores(fit)
  sums <- rowsum(scores, d$u1[match(wide$id, d$id)])
  counts <- table(d$u1[match(wide$id, d$id)])
  list(
    estimates = unname(coef(fit)[keys]), se = unname(sqrt(diag(vcov(fit)))[means]),
    loglik = as.numeric(logLik(fit)),
    modes = sweep(lavPredict(fit), 2, coef(fit)[means])[1:10, ],
    u1 = sum(rowSums((sums %*% solve(lavInspect(fit, "information"))) * sums) / counts)
  )
}
lme <- function(formula, reml) {
  fit <- lme4::lmer(formula, d, REML = reml, control = lme4::lmerControl("bobyqa"))
  list(
    fixed = unname(lme4::fixef(fit)), se = sqrt(diag(as.matrix(vcov(fit)))),
    variances = as.data.frame(lme4::VarCorr(fit))$vcov, loglik = as.numeric(logLik(fit)),
    fitted = unname(fitted(fit)[1:20]),
    conditional = attr(lme4::ranef(fit, condVar = TRUE)$id, "postVar")[1, 1, 1:10]
  )
}
jsonlite::write_json(
  list(
    lavaan = list(
      "1 + time" = sem("", c("i~~i", "s~~s", "i~~s")),
      "1" = sem("s ~~ 0*s + 0*i", "i~~i"),
      "0" = sem("s ~~ 0*s + 0*i\n i ~~ 0*i", NULL)
    ),
    lmer = list(
      semtree = lme(y ~ age + (1 + age | id), FALSE), longcart = lme(y ~ age + (1 | id), TRUE)
    )
  ),
  "reference.json", digits = 8, auto_unbox = TRUE
)
