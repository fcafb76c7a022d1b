# Times R on the cases that speed.py wrote: Rscript peer.R CASES.json RESULTS.json
# The peer is glmertree where it is installed. Otherwise it is the same alternation, written
# here from the paper, on partykit's trees and lme4's mixed models.
suppressMessages({
  library(jsonlite)
  library(lme4)
  library(partykit)
})
has_glmertree <- suppressMessages(requireNamespace("glmertree", quietly = TRUE))

mixed_model <- function(text, data, family, n_points) {
  if (is.null(family)) return(lmer(as.formula(text), data, offset = .user))
  glmer(as.formula(text), data, family, offset = .user, nAGQ = n_points)
}

regression_tree <- function(text, data, family, controls) {
  call <- c(list(as.formula(text), data = quote(data), offset = quote(.offset)), controls)
  if (is.null(family)) return(do.call(lmtree, call))
  kind <- if (startsWith(text, "cbind(")) "matrix" else "vector"
  do.call(glmtree, c(call, list(family = family, ytype = kind)))
}

alternate <- function(case, data, family, controls, n_points) {
  random_part <- function(model) predict(model, random.only = TRUE)
  working <- 0
  if (isTRUE(case$args$ranefstart)) {
    start <- mixed_model(paste(case$response, "~", case$global), data, family, n_points)
    working <- random_part(start) + fixef(start)[[1]]
  }
  tree_text <- paste(case$response, "~", case$node, "|", case$partition)
  logliks <- c(-Inf, -Inf)
  for (iteration in 1:100) {
    data$.offset <- data$.user + working
    tree <- regression_tree(tree_text, data, family, controls)
    data$.leaf <- factor(predict(tree, type = "node"))
    fixed <- if (width(tree) == 1) case$node else if (case$node == "1") ".leaf" else
      paste0(".leaf / (", case$node, ")")
    model <- mixed_model(paste(case$response, "~", fixed, "+", case$global), data, family, n_points)
    working <- random_part(model)
    now <- as.numeric(logLik(model))
    if (abs(now - logliks[2]) <= 0.001 || (abs(now - logliks[1]) <= 0.001 && now > logliks[2])) break
    logliks <- c(logliks[2], now)
  }
  width(tree)
}

# Fits one case, and gives its number of leaves.
fit <- function(case, data) {
  args <- case$args
  family <- if (!is.null(args$family)) eval(str2lang(args$family))
  n_points <- if (is.null(args$nAGQ)) 1 else args$nAGQ
  controls <- args[intersect(names(args), c("maxdepth", "minsize", "alpha"))]
  if (!is.null(args$cluster)) controls$cluster <- as.name(args$cluster)
  if (case$fun %in% c("lmer", "glmer")) {
    mixed_model(case$formula, data, family, n_points)
    return(1)
  }
  if (case$fun %in% c("lmtree", "glmtree")) {
    data$.offset <- data$.user
    return(width(regression_tree(case$formula, data, family, controls)))
  }
  if (!has_glmertree) return(alternate(case, data, family, controls, n_points))
  call <- c(list(as.formula(case$formula), data = quote(data), offset = quote(.user)), controls)
  call$ranefstart <- args$ranefstart
  if (!is.null(family)) call <- c(call, list(family = family, nAGQ = n_points))
  width(do.call(getExportedValue("glmertree", case$fun), call)$tree)
}

time_case <- function(case) {
  data <- read.csv(case$file, colClasses = sapply(case$factors, function(factor) "character"))
  for (name in names(case$factors)) {
    about <- case$factors[[name]]
    data[[name]] <- factor(data[[name]], unlist(about$levels), ordered = about$ordered)
  }
  data$.user <- if (is.null(case$args$offset)) 0 else data[[case$args$offset]]
  seconds <- c()
  # The first run warms R up, unless it is so long that warming makes no difference.
  while (length(seconds) < 4 && sum(seconds) < 8) {
    spent <- system.time(leaves <- suppressMessages(suppressWarnings(fit(case, data))))
    seconds <- c(seconds, spent[["user.self"]] + spent[["sys.self"]])
  }
  list(seconds = min(seconds), leaves = leaves)
}

files <- commandArgs(trailingOnly = TRUE)
peer <- if (has_glmertree) paste("glmertree", packageVersion("glmertree")) else
  paste("an alternation of partykit", packageVersion("partykit"), "and lme4", packageVersion("lme4"))
results <- list(peer = paste0(peer, ", R ", getRversion()), cases = lapply(read_json(files[1]), time_case))
write_json(results, files[2], auto_unbox = TRUE)
