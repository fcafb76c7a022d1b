# Simulates curves.csv, and stores nlme's fits to it. Run it in this folder.
library(nlme)
set.seed(1)
n <- 40
id <- rep(1:n, each = 7)
u <- round(rnorm(n), 2)
data <- data.frame(id, time = round(rep(1:7, n) * 1.2 + runif(7 * n, -0.3, 0.3), 2), u1 = u[id],
                   u2 = round(rnorm(n), 2)[id], diet = factor(ifelse(u > 0, "rich", "plain"))[id])
top <- rnorm(n, 100, 8) + 30 * (u > 0)
middle <- rnorm(n, 4, 0.5)
data$y <- round(top[id] / (1 + exp((middle[id] - data$time) / 1.1)) + rnorm(7 * n, 0, 3), 2)
write.csv(data, "curves.csv", row.names = FALSE, quote = FALSE)

fit <- function(...) nlme(..., data = data, method = "ML", control = nlmeControl(pnlsTol = 1e-4))
fits <- list(
  logistic = fit(y ~ SSlogis(time, Asym, xmid, scal), fixed = Asym + xmid + scal ~ 1,
                 random = Asym + xmid ~ 1 | id, start = c(110, 4, 1)),
  by = fit(y ~ SSlogis(time, Asym, xmid, scal), fixed = list(Asym + xmid ~ 0 + diet, scal ~ 1),
           random = list(id = pdDiag(Asym + xmid ~ 1)), start = c(100, 130, 4, 4, 1)),
  fpl = fit(y ~ SSfpl(time, A, B, xmid, scal), fixed = A + B + xmid + scal ~ 1,
            random = B ~ 1 | id, start = c(0, 110, 4, 1)),
  gompertz = fit(y ~ SSgompertz(time, Asym, b2, b3), fixed = Asym + b2 + b3 ~ 1,
                 random = Asym ~ 1 | id, start = c(120, 6, 0.6))
)
rows <- lapply(names(fits), function(name) with(list(m = fits[[name]]), data.frame(
  model = name, term = names(fixef(m)), estimate = fixef(m), se = sqrt(diag(m$varFix)),
  loglik = c(logLik(m)), sigma = m$sigma)))
write.csv(do.call(rbind, rows), "nlme.csv", row.names = FALSE, quote = FALSE)
