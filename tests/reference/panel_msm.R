# An illness-death cohort whose relapses are found at visits, fitted by msm with hazards that change at times 2 and 4.
# Writes panel.csv (the cohort) and panel_msm.csv (each arm's estimates and log-likelihood). Run it in this folder.
library(msm)
set.seed(1)
n <- 400
arm <- rep(0:1, each = n / 2)
x <- rbinom(n, 1, 0.5)
relapse <- rweibull(n, 1.3, 5 * exp(0.4 * arm - 0.4 * x))
death <- rexp(n, 0.08 * exp(0.3 * x))
death <- ifelse(relapse < death, relapse + rexp(n, 0.35 * exp(0.3 * x)), death)
censoring <- runif(n, 4, 9)
end <- round(pmin(death, censoring), 5)
dead <- as.integer(death < censoring)

cohort <- panel <- NULL
for (i in 1:n) {
  visits <- round(c(0, cumsum(runif(12, 0.8, 2.2))), 5)
  visits <- visits[visits < end[i]]
  ill <- visits > relapse[i]
  clear <- max(visits[!ill])
  cohort <- rbind(cohort, data.frame(
    arm = arm[i], x = x[i], clear = clear, seen = if (any(ill)) min(visits[ill]) else clear,
    relapse = as.integer(any(ill)), end = end[i], dead = dead[i]
  ))
  # 99 is "alive, and not looked at".
  panel <- rbind(panel, data.frame(
    id = i, arm = arm[i], x = x[i], time = c(visits, end[i]), state = c(1 + ill, if (dead[i]) 3 else 99)
  ))
}
write.csv(cohort, "panel.csv", row.names = FALSE)

# msm's own pci argument adds unobserved rows at the cuts. Here they are added by hand, with a factor for the piece.
cuts <- c(2, 4)
results <- NULL
for (z in 0:1) {
  rows <- panel[panel$arm == z, ]
  ends <- aggregate(time ~ id + arm + x, rows, max)
  for (cut in cuts) rows <- rbind(rows, transform(ends[ends$time > cut, ], time = cut, state = 99))
  rows <- rows[order(rows$id, rows$time), ]
  rows$second <- as.integer(rows$time >= cuts[1] & rows$time < cuts[2])
  rows$third <- as.integer(rows$time >= cuts[2])
  fit <- msm(
    state ~ time, subject = id, data = rows, qmatrix = rbind(c(0, 0.1, 0.1), c(0, 0, 0.3), c(0, 0, 0)),
    deathexact = 3, censor = 99, censor.states = c(1, 2), center = FALSE,
    covariates = ~ x + second + third, constraint = list(x = c(1, 2, 2)),
    control = list(fnscale = 500, reltol = 1e-14, maxit = 5000)
  )
  moves <- cbind(c(1, 1, 2), c(2, 3, 3))
  q <- fit$Qmatrices
  level <- log(q$baseline[moves])
  results <- rbind(results, data.frame(
    arm = z, baseline = c("intermediate", "terminal", "terminal_after"),
    first = level, second = level + q$second[moves], third = level + q$third[moves],
    x = q$x[moves], x_se = fit$QmatricesSE$x[moves], log_likelihood = -fit$minus2loglik / 2
  ))
}
write.csv(results, "panel_msm.csv", row.names = FALSE)
