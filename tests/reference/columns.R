# Writes columns.RData: a data frame with a column of each class, beside objects that are not tables.
library(haven)
days <- c("2015-12-19", NA, "2016-06-01")
patients <- tibble::tibble(
  count = c(1L, NA, 3L),
  flag = c(TRUE, NA, FALSE),
  city = c("Zürich", NA, "北京"),
  stage = factor(c("high", NA, "low"), levels = c("low", "high")),
  arm = labelled(c(0, 1, 1), c(Active = 0, Placebo = 1)),
  answer = labelled_spss(c(1, 9, 2), c(yes = 1, no = 2), na_values = 9),
  day = as.Date(days),
  integer_day = data.table::as.IDate(days),
  moment = as.POSIXct(days, tz = "Europe/Paris"),
  wait = as.difftime(c(1, NA, 3), units = "weeks"),
  stay = as.difftime(c(1, NA, 3), units = "hours"),
  outcome = survival::Surv(1:3, c(1, 0, 1))
)
double <- function(x) 2 * x
save(patients, double, days, file = "columns.RData")
