# Simulates a study with gaps, completes it five times, and pools with mice.
# Run in this folder: Rscript make_pooled.R
set.seed(1)
n <- 60
data <- data.frame(x = round(rnorm(n), 3), z = round(rnorm(n), 3))
data$y <- round(1 + 0.5 * data$x - data$z + rnorm(n), 3)
data$event <- rbinom(n, 1, plogis(data$x))
data$x[sample(n, 18)] <- NA
data$y[sample(n, 10)] <- NA
imputed <- mice::mice(data, m = 5, printFlag = FALSE)
completed <- mice::complete(imputed, "long")
write.csv(completed[c(".imp", names(data))], "completed.csv", row.names = FALSE)

pooled <- function(model, fits, ...) {
  result <- mice::pool(fits, ...)
  table <- summary(result, conf.int = TRUE)
  data.frame(
    model, term = table$term, estimate = table$estimate, se = table$std.error, df = table$df,
    statistic = table$statistic, p_value = table$p.value,
    lower = table[["2.5 %"]], upper = table[["97.5 %"]], fmi = result$pooled$fmi
  )
}
logistic <- with(imputed, glm(event ~ x + z, binomial, control = list(epsilon = 1e-14)))
write.csv(
  rbind(pooled("linear", with(imputed, lm(y ~ x + z))), pooled("logistic", logistic, dfcom = Inf)),
  "pooled.csv", row.names = FALSE
)
