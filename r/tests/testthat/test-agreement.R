test_that("a cohort with an NA in every type of column gives Python's results", {
  files <- replicate(3, tempfile(fileext = ".csv"))
  write.csv(with_gaps(), files[[1]], row.names = FALSE, na = "")
  python <- file.path(dirname(semicomp_setup()), "python")
  processx::run(python, c(test_path("in_python.py"), files))

  numbers <- c("estimate", "sd", "lower", "upper")
  ours <- as.data.frame(quietly(effects(gappy_fit(), c(1800, 3600))))
  expect_identical(class(ours), "data.frame")
  expect_equal(ours[c("quantity", "time", numbers)], read.csv(files[[2]])[c("quantity", "time", numbers)], tolerance = 1e-9)
  expect_equal(coef(gappy_fit())[c("term", numbers)], read.csv(files[[3]])[c("term", numbers)], tolerance = 1e-9)
  expect_equal(gappy_fit()$subjects, 400)
})

test_that("the Cox models equal coxph's, with gaps, factors, transforms and an interaction", {
  data <- with_gaps()
  data$ptime <- data$ptime - 0.5 * data$pstat
  terms <- ~ age + I(age^2 / 100) + log(hgb) + spike * recent + kidney
  fit <- quietly(semicomp(
    data, "sex", Surv(ptime, progressed), Surv(futime, death),
    covariates = terms, treated = "M", missing = "drop", resolution = 0, method = "npmle", bootstrap = 0
  ))
  kept <- data[complete.cases(data[c(all.vars(terms), "progressed")]), ]
  expect_equal(fit$subjects, nrow(kept))
  episodes <- survival::tmerge(kept, kept, id, died = event(futime, death), ill = tdc(ifelse(progressed, ptime, NA)))
  for (arm in 0:1) {
    cox <- survival::coxph(
      update(terms, survival::Surv(tstart, tstop, died) ~ . + ill), episodes[episodes$sex == c("F", "M")[arm + 1], ],
      ties = "breslow"
    )
    ours <- coef(fit)[coef(fit)$arm == arm & coef(fit)$event == "terminal", ]
    expect_equal(sort(ours$estimate), sort(unname(coef(cox))), tolerance = 1e-6)
    expect_equal(ours$estimate[ours$term == "intermediate"], coef(cox)[["ill"]], tolerance = 1e-6)
  }
})

test_that("left truncation and a basis computed in R equal coxph's", {
  data <- transform(mgus, entry = (id %% 4) * 0.2 * futime * (pstat == 0), ptime = ptime - 0.5 * pstat)
  fit <- quietly(semicomp(
    data, sex == "M", Surv(ptime, pstat), Surv(entry, futime, death),
    covariates = ~ splines::ns(age, 2), resolution = 0, method = "npmle", bootstrap = 0
  ))
  data$basis <- splines::ns(data$age, 2)
  cox <- survival::coxph(survival::Surv(entry, ptime, pstat) ~ basis, data[data$sex == "F", ], ties = "breslow")
  ours <- coef(fit)[coef(fit)$arm == 0 & coef(fit)$event == "intermediate", ]
  expect_equal(ours$estimate, unname(coef(cox)), tolerance = 1e-6)
})
