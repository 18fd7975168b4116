# Aalen-Johansen estimates of each endpoint in mstate/ebmt4: Rscript aalen_johansen.R ebmt4.csv > aalen_johansen.csv
library(survival)
patients <- read.csv(commandArgs(TRUE)[1])
times <- c(100, 365, 730, 1825)

# Follow-up ends a moment late, so that a relapse on the last day comes first.
end <- patients$srv + 0.25
relapsed <- patients$rel.s == 1
dead <- patients$srv.s == 1
first <- data.frame(
  id = patients$id, arm = patients$proph, start = 0, stop = ifelse(relapsed, patients$rel, end),
  state = ifelse(relapsed, "relapse", ifelse(dead, "without", "censored"))
)
second <- data.frame(
  id = patients$id, arm = patients$proph, start = patients$rel, stop = end, state = ifelse(dead, "after", "censored")
)[relapsed, ]
rows <- rbind(first, second)
rows$state <- factor(rows$state, c("censored", "relapse", "without", "after"))

by_arm <- lapply(0:1, function(arm) {
  fit <- survfit(Surv(start, stop, state) ~ 1, rows[rows$arm == c("no", "yes")[arm + 1], ], id = id)
  share <- as.data.frame(summary(fit, times = times + 0.5)$pstate)
  names(share) <- fit$states
  data.frame(
    arm = arm, time = times, terminal = share$without + share$after, intermediate = share$relapse + share$after,
    terminal_without_intermediate = share$without, terminal_after_intermediate = share$after,
    intermediate_or_terminal = share$relapse + share$without + share$after
  )
})
write.csv(round(do.call(rbind, by_arm), 6), row.names = FALSE, quote = FALSE)
