# R's coxph, with Breslow's ties, on mstate/ebmt4, which is read as CSV from standard input. Writes ebmt4_cox.csv,
# whose arms are the two of prophylaxis, and ebmt4_cox_by_year.csv, whose arms are three spans of years.
# Tied events are put in order by shifting them a fraction of a day.
library(survival)
d <- read.csv(file("stdin"))
d$age_over_40 <- as.numeric(d$agecl == ">40")
d$mismatch <- as.numeric(d$match == "gender mismatch")
d$confounder_at <- ifelse(d$ae.s == 1, d$ae, Inf) + 0.1
d$intermediate_at <- ifelse(d$rel.s == 1, d$rel, Inf) + 0.2
d$terminal_at <- ifelse(d$srv.s == 1, d$srv, Inf) + 0.3
seen <- function(time) ifelse(is.finite(time), time, NA)
cox_by <- function(arms) {
  out <- NULL
  for (arm in sort(unique(arms))) for (event in c("confounder", "intermediate", "terminal")) {
    a <- d[arms == arm, ]
    a$when <- a[[paste0(event, "_at")]]
    a$leave <- pmin(a$when, a$terminal_at, a$srv + 0.4)
    rows <- tmerge(a[, c("id", "age_over_40", "mismatch")], a, id = id, status = event(leave, is.finite(when)),
                   confounder = tdc(seen(confounder_at)), intermediate = tdc(seen(intermediate_at)))
    terms <- c("age_over_40", "mismatch", setdiff(c("confounder", "intermediate"), event))
    fit <- coxph(reformulate(terms, "Surv(tstart, tstop, status)"), rows, ties = "breslow", eps = 1e-11, iter.max = 100)
    unbounded <- abs(coef(fit)) > 10
    out <- rbind(out, data.frame(arm, event, term = terms, estimate = ifelse(unbounded, Inf * coef(fit), coef(fit)),
                                 sd = ifelse(unbounded, Inf, sqrt(diag(vcov(fit))))))
  }
  out
}
write.csv(cox_by(as.numeric(d$proph == "yes")), "ebmt4_cox.csv", row.names = FALSE)
write.csv(cox_by(d$year), "ebmt4_cox_by_year.csv", row.names = FALSE)
