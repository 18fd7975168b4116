rows <- data.frame(time = c(5, 8, 9), code = c(1, 2, NA), three = 0:2, age = c(50, 60, 70), left = c(NA, 2, 4))

test_that("a status is read as Surv reads it, and an NA stays one", {
  expect_identical(declared(Surv(time, code), rows)$columns$status, c(FALSE, TRUE, NA))
  expect_identical(declared(Surv(time, event = code == 1), rows)$columns$status, c(TRUE, FALSE, NA))
  expect_identical(declared(survival::Surv(time, code), rows)$columns$status, c(FALSE, TRUE, NA))
  made_before <- survival::Surv(rows$time, rows$code)
  expect_identical(declared(made_before, rows)$columns$status, c(0, 1, NA))
})

test_that("what Surv would turn into NA is an error", {
  expect_error(declared(Surv(time, three), rows), "status == 1", class = "semicomp_data_error")
  expect_error(declared(Surv(age, time, code), rows), class = "semicomp_data_error")
  expect_error(declared(Surv(time, factor(three)), rows), "Say which value")
  expect_error(declared(time, rows), "must be Surv")
})

test_that("what would be misread is refused", {
  expect_error(declared(recorded(Surv(time, code), values = 1), rows), "status == 1")
  weeks <- as.difftime(c(0, 1, 1), units = "weeks")
  expect_error(declared(survival::Surv(weeks, time, three > 0), rows), "only numbers")
})

test_that("a missing code is missing in whatever is computed from it", {
  coded <- data.frame(time = 1:3, dead = c(1, 9, 0), age = c(999, 70, 50))
  for (codes in list(list(dead = 9, age = 999), c(9, 999))) {
    sheet <- new_sheet(coded, codes)
    declare_covariates(~ I(age > 60), sheet$known, sheet)
    declare_events(evaluate_events(quote(Surv(time, dead == 1)), sheet$known, environment()), "terminal", sheet)
    expect_identical(sheet$columns[["I(age > 60)"]], c(NA, TRUE, FALSE))
    expect_identical(sheet$columns[["dead == 1"]], c(TRUE, NA, FALSE))
    plain <- declare_events(evaluate_events(quote(Surv(time, dead)), sheet$known, environment()), "terminal", sheet)
    expect_identical(sheet$columns[[plain$status]], coded$dead)
  }
})

test_that("every kind of interval gets its two ends", {
  ends <- data.frame(left = c(NA, 2, 4, 6), right = c(3, 5, 4, NA))
  found <- declared(Surv(left, right, type = "interval2"), ends)
  expect_equal(found$columns, list(time = c(3, 5, 4, 6), status = c(TRUE, TRUE, TRUE, FALSE), after = c(0, 2, 4, 6)))
  expect_identical(with_implied(list(), found$sheet)$early_status, "unknown")
})

test_that("an event takes options, and confounders take names", {
  expect_true(declared(recorded(Surv(time, code), includes_terminal = TRUE), rows)$table$includes_terminal)
  expect_named(declared(list(acute = Surv(time, code), chronic = Surv(age, code)), rows)$table, c("acute", "chronic"))
})

test_that("a computed column never replaces one of the data's", {
  sheet <- new_sheet(rows)
  expect_identical(add_column(sheet, "age", rows$age), "age")
  expect_identical(add_column(sheet, "age", 1:3), "age_")
  expect_identical(sheet$columns$age, rows$age)
})

test_that("formulas keep their meaning, or are refused", {
  translated <- function(formula) declare_covariates(formula, rows, new_sheet(rows))
  expect_identical(translated(~1), list())
  expect_identical(translated(~ age + factor(three)), list("age", "factor(three)"))
  expect_identical(translated(~ age * code + I(-age^2)), "`age` + `code` + I(-`age` ** 2) + `age`:`code`")
  expect_identical(translated(~ log(age, 2)), list("log(age, 2)"))
  expect_error(translated(~ age + I(age > 55)), "unrelated")
  expect_error(translated(~ age + survival::strata(code)), "set centre")
  expect_error(translated(~ offset(age)), "cannot hold")
  expect_error(translated(time ~ age), "no left side")
})

test_that("values are written as TOML without loss", {
  table <- list(times = quantile(1 / 3, 0.5), seed = 100000, on = TRUE, name = "a \"b\"", missing_codes = list(age = 999))
  expected <- c(
    "\"times\" = [0.33333333333333331]", "\"seed\" = 100000", "\"on\" = true", "\"name\" = \"a \\\"b\\\"\"",
    "\"missing_codes\" = { \"age\" = [999] }"
  )
  expect_identical(toml_pairs(table), expected)
  expect_error(toml_pairs(list(seed = NA)), "no NA")
  expect_error(toml_pairs(list(1)), "needs a name")
})

test_that("repairs are in R's syntax", {
  expect_identical(
    in_r_syntax("Set missing_codes = { age = [99, 999] }, or includes_terminal = true in its table."),
    "Set missing_codes = list(age = c(99, 999)), or includes_terminal = TRUE in recorded()."
  )
})
