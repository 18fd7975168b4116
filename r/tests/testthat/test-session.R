plain_fit <- function(data = mgus, ...) {
  semicomp(data, sex, Surv(ptime, pstat), Surv(futime, death), treated = "M", method = "npmle", bootstrap = 0, ...)
}

test_that("our errors are R's, with the column, the rows and the repair", {
  data <- mgus
  data$death[5] <- NA
  expect_error(plain_fit(data), "'death'.*\\b5\\b", class = "semicomp_data_error")
  expect_error(plain_fit(frialty = "none"), "no argument 'frialty'.*'frailty'", class = "semicomp_error")
  expect_length(list.files(tempdir(), "^semicomp-"), 0)
})

test_that("our notices are R's warnings", {
  quietly(expect_warning(plain_fit(covariates = ~hgb, missing = "drop"), "13 rows", class = "semicomp_data_warning"))
})

test_that("a fit survives saveRDS, in another session", {
  files <- replicate(2, tempfile(fileext = ".rds"))
  saveRDS(gappy_fit(), files[[1]])
  code <- "library(bayessemicomp); files <- commandArgs(TRUE); saveRDS(effects(readRDS(files[1]), 1800), files[2])"
  processx::run(file.path(R.home("bin"), "Rscript"), c("-e", code, files))
  expect_identical(readRDS(files[[2]]), quietly(effects(gappy_fit(), 1800)))
})

test_that("progress reaches the console", {
  shown <- capture.output(type = "message", invisible(quietly(semicomp(
    mgus, sex, Surv(ptime, pstat), Surv(futime, death),
    treated = "M", resolution = 0, chains = 1, draws = 6000, seed = 1, progress = TRUE
  ))))
  expect_match(paste(shown, collapse = ""), "Sampling: +[0-9]+%")
})

test_that("several arms keep their names, whatever they look like", {
  names <- c("+ATG", "01", "Z\u00fcrich, \"old\"")
  data <- transform(mgus, group = factor(names[id %% 3 + 1], names))
  fit <- quietly(semicomp(
    data, group, Surv(ptime, pstat), Surv(futime, death),
    arms = "all", labels = setNames(names, names), resolution = 0, method = "npmle", bootstrap = 0
  ))
  expect_identical(fit$arms, names)
  result <- quietly(effects(fit, 60, pairs = "all", measure = "rmst"))
  table <- summary(result, "TE")
  expect_identical(table$treated, names[c(2, 3, 3)])
  expect_identical(table$control, names[c(1, 1, 2)])
  expect_equal(table$estimate[[2]] - table$estimate[[1]], table$estimate[[3]], tolerance = 1e-6)
})

test_that("the results print, summarise, plot and go into a report", {
  fit <- gappy_fit()
  by_group <- quietly(effects(fit, 1800, by = ~spike))
  varied <- quietly(sensitivity(fit, 1800, families = "none"))
  expect_identical(unique(as.data.frame(by_group)$level), c("small", "large"))
  expect_length(unique(as.data.frame(varied)$scenario), 2)
  expect_equal(summary(fit)$hazard_ratio, exp(coef(fit)$estimate))
  expect_output(print(fit), "400 subjects")
  expect_output(print(by_group), "sex = M against sex = F: risk of death")
  expect_output(print(varied), "2 scenarios")

  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  before <- par("mfrow", "mar", "omi")
  quietly(for (result in list(fit, by_group, varied)) plot(result))
  expect_identical(par("mfrow", "mar", "omi"), before)

  file <- tempfile(fileext = ".html")
  quietly(report(fit, file, 1800, sensitivity = varied, adaptive = FALSE, title = "From R"))
  expect_match(paste(readLines(file, warn = FALSE), collapse = ""), "<h1>From R</h1>.*Sensitivity analysis</h2>")
  expect_error(report(fit, file), "overwrite = TRUE")
})

test_that("no argument is ignored", {
  expect_error(effects(gappy_fit(), complete_cases = TRUE), "option of report")
  expect_error(effects(gappy_fit(), at = 50), "needs by")
  expect_error(summary(gappy_fit(), level = 0.5), "no further argument")
  expect_error(plain_fit(centre = dxyr), "in quotes")
})

test_that("a wrong program is refused", {
  expect_error(semicomp_setup(program = tempfile()), "There is no program")
  expect_error(semicomp_setup(program = file.path(R.home("bin"), "Rscript")), "is not bayes-semicomp")
})
