# Writes bmt_cox.csv: R's coxph and cox.zph on KMsurv/bmt, which is read as CSV from standard input.
# Tied events are put in order by shifting them a fraction of a day.
library(survival)
d <- read.csv(file("stdin"))
d$id <- seq_len(nrow(d))
d$gvhd <- pmin(ifelse(d$da == 1, d$ta, Inf), ifelse(d$dc == 1 & d$tc <= d$t1, d$tc, Inf)) + 0.1
d$relapse <- ifelse(d$d2 == 1, d$t2, Inf) + 0.2
d$death <- ifelse(d$d1 == 1, d$t1, Inf) + 0.3
seen <- function(time) ifelse(is.finite(time), time, NA)
out <- NULL
for (ties in c("breslow", "efron")) for (arm in 0:1) for (event in c("intermediate", "terminal")) {
  a <- d[d$z10 == arm, ]
  a$when <- if (event == "terminal") a$death else a$relapse
  a$leave <- pmin(a$when, a$t1 + 0.4)
  rows <- tmerge(a[, c("id", "z1", "z3")], a, id = id, status = event(leave, is.finite(when)),
                 confounder = tdc(seen(gvhd)), intermediate = tdc(seen(relapse)))
  terms <- c("z1", "z3", "confounder", if (event == "terminal") "intermediate")
  fit <- coxph(reformulate(terms, "Surv(tstart, tstop, status)"), rows, ties = ties, eps = 1e-11)
  test <- cox.zph(fit)$table
  out <- rbind(out, data.frame(ties, arm, event, term = c(terms, "(all)"), estimate = c(coef(fit), NA),
                               sd = c(sqrt(diag(vcov(fit))), NA), statistic = test[, "chisq"]))
}
write.csv(out, "bmt_cox.csv", row.names = FALSE)
