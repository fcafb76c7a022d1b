# Writes data/panel.csv.gz (simulated) and r_values.json. Run from this folder: Rscript generate.R
suppressMessages({
  library(glmmTMB)
  library(jsonlite)
  library(lme4)
  library(partykit)
})
set.seed(20)
id <- rep(1:120, sample(3:7, 120, replace = TRUE))
n <- length(id)
d <- data.frame(
  id, school = (id - 1) %/% 8 + 1, rater = sample(12, n, TRUE), time = runif(n, 0, 4),
  x = rnorm(n), w = sample(3, n, TRUE), o = rnorm(n, 0, 0.3), m = sample(4:12, n, TRUE),
  age = round(rnorm(120, 40, 10))[id], dose = runif(n),
  site = sample(c("a", "b", "c", "d"), 120, TRUE)[id], stage = sample(5, 120, TRUE)[id]
)
eta <- with(d, 0.3 * x + ifelse(age > 40, 0.35, 0.05) * time + 0.4 * (stage > 3) + o - 0.4 +
  rnorm(120, 0, 0.5)[id] + rnorm(120, 0, 0.2)[id] * time + rnorm(15, 0, 0.4)[school] +
  rnorm(12, 0, 0.3)[rater])
d$y <- rnorm(n, eta, 0.7 / sqrt(d$w))
d$event <- rbinom(n, 1, plogis(1.5 * eta))
d$hits <- rbinom(n, d$m, plogis(eta))
d$count <- rpois(n, exp(eta))
d$spread <- rnbinom(n, mu = exp(1 + eta), size = 2)
d$cost <- rgamma(n, 4, 4 / exp(eta))
d$share <- pmin(pmax(rbeta(n, 12 * plogis(eta), 12 * plogis(-eta)), 0.001), 0.999)
d$level <- exp(1 + eta / 3) + rnorm(n, 0, 0.3)
d[] <- lapply(d, function(column) if (is.numeric(column)) signif(column, 6) else column)
write.csv(d, gzfile("data/panel.csv.gz"), row.names = FALSE)
d$site <- factor(d$site)
d$stage <- ordered(d$stage)

# The call of `fun` on `d`, with the arguments that name columns turned into symbols.
run <- function(fun, formula, args, ...) {
  for (name in intersect(names(args), c("weights", "offset", "cluster"))) args[[name]] <- as.name(args[[name]])
  if (!is.null(args$family)) args$family <- eval(str2lang(args$family))
  do.call(fun, c(list(as.formula(formula), data = quote(d)), args, list(...)))
}
case <- function(fun, formula, args, values) c(list(fun = fun, formula = formula, args = args), values)
sharp <- list(rhoend = 1e-10, maxfun = 1e5)

lme4_case <- function(fun, formula, ...) {
  control <- if (fun == "lmer") lmerControl(optCtrl = list(xtol_abs = 1e-12, ftol_abs = 1e-13, xtol_rel = 1e-12)) else
    glmerControl("bobyqa", optCtrl = sharp, tolPwrss = 1e-12)
  m <- run(fun, formula, list(...), control = control)
  effects <- ranef(m, condVar = TRUE)[[1]]
  variances <- attr(effects, "postVar")
  case(fun, formula, list(...), list(
    coef = fixef(m), se = sqrt(diag(as.matrix(vcov(m)))), loglik = as.numeric(logLik(m)),
    df = attr(logLik(m), "df"), variances = as.data.frame(VarCorr(m))$vcov,
    group = names(ranef(m))[1], levels = head(rownames(effects)), modes = head(effects[[1]]),
    cond_var = head(if (is.list(variances)) variances[[1]][1, 1, ] else variances[1, 1, ]),
    fitted = head(fitted(m)), pearson = head(residuals(m, "pearson")),
    deviance = head(residuals(m, "deviance"))
  ))
}

tmb_case <- function(formula, family, theirs, REML = FALSE) {
  m <- glmmTMB(as.formula(formula), d, theirs, REML = REML)
  case("glmer", formula, list(family = family), list(
    coef = fixef(m)$cond, se = sqrt(diag(vcov(m)$cond)), loglik = as.numeric(logLik(m)),
    sigma = sigma(m), variance = VarCorr(m)$cond[[1]][1, 1], REML = REML
  ))
}

tree_case <- function(fun, formula, ...) {
  tree <- run(fun, formula, list(...))
  tests <- strucchange::sctest(tree, 1)
  leaves <- nodeids(tree, terminal = TRUE)
  case(fun, formula, list(...), list(
    leaves = I(leaves), sizes = I(as.vector(table(predict(tree, type = "node")))),
    coef = matrix(coef(tree), length(leaves)), statistic = tests[1, ], p_value = tests[2, ],
    se = t(sapply(leaves, function(i) coef(summary(refit.modelparty(tree, i)))[, 2]))
  ))
}

all <- "| age + dose + site + stage"
values <- list(
  lme4 = list(
    lme4_case("lmer", "y ~ time + x + (time | id)"),
    lme4_case("lmer", "y ~ time + x + (time || id)", REML = FALSE),
    lme4_case("lmer", "y ~ time + x + (1 | school/id)", weights = "w", offset = "o"),
    lme4_case("lmer", "y ~ time * site + (time | id) + (1 | rater) + (1 | school)"),
    lme4_case("lmer", "y ~ time + (1 | id) + (time | rater)", REML = FALSE, weights = "w"),
    lme4_case("glmer", "event ~ time + x + (1 | id)", family = "binomial"),
    lme4_case("glmer", "event ~ time + x + (1 | id)", family = "binomial(link='probit')", nAGQ = 11),
    lme4_case("glmer", "event ~ time + (1 | id) + (1 | rater)", family = "binomial(link='cloglog')"),
    lme4_case("glmer", "cbind(hits, m - hits) ~ time + x + (time | id)", family = "binomial"),
    lme4_case("glmer", "count ~ time + x + (1 | school/id)", family = "poisson", offset = "o"),
    lme4_case("glmer", "count ~ time + x + (time || id)", family = "poisson", weights = "w"),
    lme4_case("glmer", "count ~ time + x + (time | id)", family = "poisson", nAGQ = 0)
  ),
  glmmTMB = list(
    tmb_case("spread ~ time + x + (1 | id)", "negbin", nbinom2),
    tmb_case("spread ~ time + x + offset(o) + (1 | id) + (1 | rater)", "negbin", nbinom2),
    tmb_case("cost ~ time + x + (1 | id)", "Gamma(link='log')", Gamma("log")),
    tmb_case("cost ~ time + x + (time | id)", "Gamma(link='log')", Gamma("log")),
    tmb_case("level ~ time + x + (1 | id)", "gaussian(link='log')", gaussian("log")),
    tmb_case("share ~ time + x + (time | id)", "beta", beta_family),
    tmb_case("share ~ time + x + (1 | id)", "beta", beta_family, REML = TRUE)
  ),
  partykit = list(
    tree_case("lmtree", paste("y ~ time", all)),
    tree_case("lmtree", paste("y ~ time", all), weights = "w", maxdepth = 3),
    tree_case("lmtree", paste("y ~ time", all), weights = "w", caseweights = FALSE, offset = "o"),
    tree_case("lmtree", paste("y ~ time + x", all), cluster = "id", trim = 100, bonferroni = FALSE),
    tree_case("glmtree", paste("count ~ time", all), family = "poisson", vcov = "info", maxdepth = 3),
    tree_case("lmtree", paste("y ~ time", all), ordinal = "max", cluster = "id"),
    tree_case("lmtree", paste("y ~ time", all), ordinal = "L2", cluster = "id"),
    tree_case("lmtree", paste("y ~ time", all), alpha = 0.6, prune = "BIC"),
    tree_case("glmtree", paste("y ~ time", all), family = "gaussian", maxdepth = 4),
    tree_case("glmtree", paste("event ~ time", all), family = "binomial", alpha = 0.6, prune = "AIC"),
    tree_case("glmtree", paste("event ~ time", all), family = "binomial(link='cloglog')"),
    tree_case("glmtree", paste("count ~ time", all), family = "poisson", weights = "w", maxdepth = 3),
    tree_case("glmtree", paste("cost ~ time", all), family = "Gamma(link='log')", cluster = "id"),
    tree_case("glmtree", paste("level ~ time", all), family = "inverse.gaussian", maxdepth = 3)
  )
)
writeLines(toJSON(values, auto_unbox = TRUE, digits = I(10), na = "null", pretty = TRUE), "r_values.json")
