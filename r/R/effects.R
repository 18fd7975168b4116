# Curves and effects: for the whole cohort, between pairs of arms, or by group.

main_effects <- c("TE", "IDE", "IIE")
group_keys <- c("at", "standardise", "shrink")
report_keys <- c("adaptive", "flexible", "complete_cases", "formats", "title")

effects.semicomp <- function(object, times = NULL, ..., by = NULL, simultaneous = FALSE, progress = interactive()) {
  options <- list(times = times, ...)
  refuse_among(options, report_keys, "That is an option of report(). The effects are those of the fit that is given.")
  if (!is.null(by) && simultaneous) {
    refuse("simultaneous does not go with by. The result's heterogeneity tests all the groups together.")
  }
  tables <- effect_tables(options, by)
  files <- c(table = "contrasts", ratios = "ratios")
  if (!is.null(by)) {
    files <- c(table = "", differences = "_differences", heterogeneity = "_heterogeneity")
    files[] <- paste0("modification", files)
  }
  read <- function(folder, journal) {
    results <- lapply(files, read_result, folder = folder)
    structure(c(results, context_of(object, options, journal)), class = "semicomp_effects")
  }
  ask_fit(object, files[["table"]], tables, progress, read, flags = if (simultaneous) "--simultaneous")
}

effect_tables <- function(options, by) {
  if (is.null(by)) {
    refuse_among(options, group_keys, "It needs by, which names the covariate.")
  }
  if (inherits(by, "formula")) {
    by <- attr(stats::terms(by), "term.labels")
  }
  is_of_groups <- names(options) %in% group_keys
  groups <- if (!is.null(by)) c(list(by = as.list(by)), options[is_of_groups])
  list(report = options[!is_of_groups], modification = groups)
}

# What printing and plotting need besides the table.
context_of <- function(fit, options, journal) {
  list(
    labels = fit$labels, time_unit = fit$time_unit, problems = in_r_syntax(as.character(journal$problems)),
    level = if (is.null(options[["level"]])) 0.95 else options[["level"]]
  )
}

as.data.frame.semicomp_effects <- function(x, ...) {
  x$table
}

summary.semicomp_effects <- function(object, quantities = c("F(0)", "F(1)", "TE", "IDE", "IIE"), ...) {
  refuse_further(...)
  rows_of(object$table, quantities)
}

rows_of <- function(table, quantities) {
  if (length(unknown <- setdiff(quantities, table$quantity))) {
    refuse("There is no quantity '", unknown[[1]], "'. Choose from ", toString(unique(table$quantity)), ".")
  }
  table <- table[table$quantity %in% quantities, ]
  rownames(table) <- NULL
  table
}

print.semicomp_effects <- function(x, digits = 3, ...) {
  table <- summary(x)
  times <- unique(table$time)
  shown <- if (length(times) > 5) times[round(seq(1, length(times), length.out = 5))[-1]] else times
  columns <- c("covariate", "level", "quantity", "time", "estimate", "lower", "upper", "extrapolated")
  print_by_pair(x, table[table$time %in% shown, ], columns, digits)
  if (length(shown) < length(times)) {
    cat("These are", length(shown), "of", length(times), "times. as.data.frame() has them all.\n")
  }
  print_problems(x$problems)
  invisible(x)
}

print_by_pair <- function(x, table, columns, digits) {
  for (rows in by_pair(table)) {
    cat(sprintf("%s: %s, with %g%% intervals\n", pair_title(rows), measured(x), 100 * x$level))
    rows <- rows[intersect(columns, names(rows))]
    if (!any(rows$extrapolated)) {
      rows$extrapolated <- NULL
    }
    rounded <- vapply(rows, is.numeric, NA) & names(rows) != "time"
    rows[rounded] <- round(rows[rounded], digits)
    print(rows, row.names = FALSE)
    cat("\n")
  }
}

by_pair <- function(table) {
  split(table, in_order(paste(table$treated, table$control, sep = "\r")))
}

in_order <- function(values) {
  factor(values, unique(values))
}

pair_title <- function(rows) {
  paste(rows$treated[[1]], "against", rows$control[[1]])
}

measured <- function(x) {
  outcome <- x$table$outcome[[1]]
  outcome <- if (outcome %in% names(x$labels)) x$labels[[outcome]] else gsub("_", " ", outcome)
  words <- c(risk = "risk of %s", survival = "survival (no %s)", time_lost = "time lost to %s", rmst = "RMST (no %s)")
  sprintf(words[[x$table$measure[[1]]]], outcome)
}
