# The sensitivity analysis.

# The further arguments of sensitivity() that say which effects to follow. All others make scenarios.
effect_keys <- c(
  "times", "level", "treated", "control", "pairs", "outcome", "measure", "decomposition", "prevalence_draw",
  "controlled", "covariate_uncertainty", "draws"
)

sensitivity <- function(fit, times = NULL, ..., progress = interactive()) {
  options <- list(times = times, ...)
  for (key in intersect(c("pieces", "flexible"), names(options))) {
    if (!isTRUE(options[[key]]) && !isFALSE(options[[key]])) options[[key]] <- as.list(options[[key]])
  }
  is_of_effects <- names(options) %in% effect_keys
  tables <- list(report = options[is_of_effects], sensitivity = options[!is_of_effects])
  ask_fit(fit, "sensitivity", tables, progress, function(folder, journal) {
    results <- list(
      table = read_result(folder, "sensitivity"),
      envelope = read_result(folder, "sensitivity_envelope"),
      tipping_points = read_result(folder, "sensitivity_tipping_points"),
      file = read_bytes(file.path(folder, "out", "sensitivity.nc"))
    )
    structure(c(results, context_of(fit, options, journal)), class = "semicomp_sensitivity")
  })
}

as.data.frame.semicomp_sensitivity <- function(x, ...) {
  x$table
}

summary.semicomp_sensitivity <- function(object, quantities = c("TE", "IDE", "IIE"), ...) {
  refuse_further(...)
  rows_of(object$envelope, quantities)
}

print.semicomp_sensitivity <- function(x, digits = 3, ...) {
  cat("The range over", length(unique(x$table$scenario)), "scenarios\n")
  columns <- c("quantity", "time", "lowest_estimate", "highest_estimate", "lower", "upper")
  print_by_pair(x, summary(x), columns, digits)
  points <- x$tipping_points
  if (!is.null(points)) {
    last <- points[points$quantity %in% main_effects & points$time == max(points$time), ]
    pair <- if (length(by_pair(last)) > 1) paste0(", ", last$treated, " against ", last$control)
    writeLines(strwrap(paste0(last$quantity, " at ", last$time, pair, ": ", last$statement), exdent = 2))
  }
  print_problems(x$problems)
  invisible(x)
}
