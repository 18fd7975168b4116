# Prints the CPU seconds that coxph takes for every model in a table of episodes, as the median of several runs.
library(survival)
episodes <- read.csv(commandArgs(trailingOnly = TRUE)[1])
models <- lapply(split(episodes, episodes$model), function(rows) rows[, colSums(is.na(rows)) == 0])
fit_all <- function() for (rows in models) {
  terms <- setdiff(names(rows), c("model", "start", "stop", "status"))
  coxph(reformulate(terms, "Surv(start, stop, status)"), rows, ties = "breslow", timefix = FALSE)
}
cat(median(replicate(5, system.time(fit_all())[["user.self"]])))
