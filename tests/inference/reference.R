# Writes reference.json. Run in this folder. The data is simulated; conftest.py thins it likewise.
suppressMessages({library(lmerTest); library(emmeans)})
emm_options(lmer.df = "satterthwaite")
d <- read.csv("../../data/growth_curve.csv", stringsAsFactors = TRUE)
d <- d[d$id <= 40 & (d$id * 7 + d$time * (d$id %% 5 + 1)) %% 11 > 1, ]
d <- transform(d, site = id %% 6, w = 1 + id %% 3, high = as.integer(y > 0),
               dose = factor(c("none", "low", "top")[1 + id %% 3], c("none", "low", "top")))
tight <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10))
columns <- function(table, names) unname(as.list(as.data.frame(table)[names]))
tidy <- function(fit) columns(coef(summary(fit)), c(1, 2, 3, 5))
bounds <- function(fit) unname(confint(fit, "theta_", quiet = TRUE, devtol = 1e-6))

curve <- lmer(y ~ poly(time, 2) * dose + u4 + (1 + time | id), d, control = tight)
ml <- lmer(y ~ time * u1 + (1 | id) + (1 | site), d, REML = FALSE, weights = w, control = tight)
line <- lmer(y ~ time + (1 | id), d, control = tight)
slopes <- lmer(y ~ time + (1 + time | id), d, control = tight)
binary <- glmer(high ~ time + (1 | id), d, binomial, control = glmerControl("bobyqa"))
leaves <- lmer(y ~ 0 + u1 + u1:(time + dose) + (1 | id), d, control = tight)
same <- function(names) {
  at <- function(leaf) diag(8)[match(paste0(leaf, names), names(fixef(leaves))), , drop = FALSE]
  unlist(contest(leaves, at("u1b") - at("u1a"))[c("F value", "NumDF", "DenDF", "Pr(>F)")])
}
grid <- emmeans(curve, ~ dose | time, at = list(time = c(0, 3)), data = d)
trends <- emtrends(curve, ~ dose | time, "time", at = list(time = c(0, 3)), delta.var = 1e-6, data = d)

jsonlite::write_json(digits = 8, path = "reference.json", list(
  tidy = list(curve = tidy(curve), ml = tidy(ml)),
  means = columns(summary(grid), c("emmean", "SE", "df", "lower.CL", "upper.CL")),
  effects = columns(summary(contrast(grid, "trt.vs.ctrl", adjust = "none")),
                    c("estimate", "SE", "df", "p.value")),
  slopes = columns(summary(trends), c("time.trend", "SE", "df")),
  moderation = unname(rbind(same(""), same(":time"), same(c(":doselow", ":dosetop")))),
  profile = list(slopes = bounds(slopes), ml = bounds(ml), binary = bounds(binary)),
  anova = list(
    ml = columns(anova(line, slopes, curve), c("npar", "logLik", "AIC", "BIC", "Pr(>Chisq)")),
    reml = columns(anova(line, slopes, refit = FALSE), c("npar", "logLik", "AIC", "BIC", "Pr(>Chisq)"))
  )
), na = "null")
