# Augmented inverse-probability estimates of the risk of death by riskRegression::ate, with Cox and logistic models:
#   Rscript ate.R FILE TREATMENT TIME STATUS COVARIATES TIMES
# ate.csv is of mstate/ebmt4:  Rscript ate.R ebmt4.csv proph srv srv.s "agecl + match + year" 365,730,1825
library(survival)
library(riskRegression)
given <- commandArgs(TRUE)
patients <- read.csv(given[1], stringsAsFactors = TRUE)
patients$arm <- factor(as.integer(factor(patients[[given[2]]])) - 1)
patients$time <- patients[[given[3]]]
patients$dead <- patients[[given[4]]]
times <- as.numeric(strsplit(given[6], ",")[[1]])

formula_for <- function(left, ...) as.formula(paste(left, "~", given[5], ...))
cox <- function(left) do.call(coxph, list(formula_for(left, "+ strata(arm)"), patients, x = TRUE, y = TRUE))
fitted <- ate(
  event = cox("Surv(time, dead)"), censor = cox("Surv(time, dead == 0)"),
  treatment = glm(formula_for("arm"), binomial, patients),
  data = patients, times = times, estimator = "AIPTW", verbose = FALSE
)
rows <- rbind(
  data.frame(quantity = paste0("F(", fitted$meanRisk$treatment, ")"), fitted$meanRisk[, c("time", "estimate", "se")]),
  data.frame(quantity = "TE", fitted$diffRisk[, c("time", "estimate", "se")])
)
rows[c("estimate", "se")] <- round(rows[c("estimate", "se")], 5)
write.csv(rows, row.names = FALSE, quote = FALSE)
