# Cox coefficients for death in survival::pbc after multiple imputation by smcfcs, and in its complete cases.
# The two age groups stand for arms. Run: Rscript pbc_smcfcs.R > pbc_smcfcs.csv
library(survival)
library(smcfcs)
set.seed(1)
imputations <- 100
cohort <- with(pbc, data.frame(
  arm = as.integer(age >= 50), time = time, dead = as.integer(status == 2), log_bili = log(bili), albumin = albumin,
  log_copper = log(copper), hepato = hepato, spiders = spiders, log_protime = log(protime)
))
formula <- "Surv(time, dead) ~ log_bili + albumin + log_copper + hepato + spiders + log_protime"
methods <- c("", "", "", "", "norm", "logreg", "logreg", "norm")
rows <- lapply(0:1, function(arm) {
  own <- cohort[cohort$arm == arm, -1]
  used <- ifelse(colSums(is.na(own)) > 0, methods, "")
  invisible(capture.output(imputed <- smcfcs(own, "coxph", formula, used, m = imputations, rjlimit = 20000)))
  fits <- lapply(imputed$impDatasets, function(data) coxph(as.formula(formula), data))
  estimates <- sapply(fits, coef)
  within <- rowMeans(sapply(fits, function(fit) diag(vcov(fit))))
  se <- sqrt(within + (1 + 1 / imputations) * apply(estimates, 1, var))
  complete <- coef(coxph(as.formula(formula), own))
  data.frame(arm, term = names(se), estimate = rowMeans(estimates), se, complete_cases = complete)
})
write.csv(format(do.call(rbind, rows), digits = 4), row.names = FALSE, quote = FALSE)
