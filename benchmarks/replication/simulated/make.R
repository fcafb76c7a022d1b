# Writes the simulated files that Study III's quick mode reads: Rscript make.R, in this folder.
# They have the columns of the published files, and no value from ECLS-K.
set.seed(1)
n <- 300
waves <- list(Math = c(0, 3, 6, 8, 10), Reading = c(0, 3, 6, 8, 10), Science = c(0, 8, 15))
for (outcome in names(waves)) {
  draw <- function(values) sample(values, n, replace = TRUE)
  children <- data.frame(
    CHILDID = factor(sprintf("S%03d", 1:n)), GENDER = draw(1:2), RACE = factor(draw(1:4)),
    WKSESL = round(rnorm(n), 1), C1GMOTOR = draw(0:8), C1FMOTOR = draw(0:9),
    T1INTERN = draw(1:4), T1EXTERN = draw(1:4), T1INTERP = draw(1:4), T1CONTRO = draw(1:4),
    P1FIRKDG = draw(0:1), AGEBASELINE = draw(65:85)
  )
  level <- -1 + 0.8 * (children$WKSESL > 0) + rnorm(n, sd = 0.2)
  child <- rep(1:n, each = length(waves[[outcome]]))
  data <- data.frame(children[child, ], months = waves[[outcome]], row.names = NULL)
  data$score <- round(level[child] + 0.2 * data$months + rnorm(nrow(data), sd = 0.3), 2)
  # The object's name, a further column and a further object must not matter to the reader.
  data$wave <- seq_along(waves[[outcome]])
  assign(outcome, data)
  save(list = c(if (outcome == "Math") "children", outcome), file = paste(outcome, "ability data.Rdata"))
}
