# The fit, and its report.

# The further arguments of semicomp() that describe the data. All others describe the model.
data_keys <- c(
  "arms", "treated", "control", "categorical", "id", "centre", "lost", "entry", "origin", "time_unit", "date_order",
  "missing", "after_end", "early_status", "labels", "missing_codes", "trust", "resolution", "rounding"
)

semicomp <- function(data, treatment, intermediate, terminal, confounder = NULL, covariates = ~1, ...,
                     progress = interactive()) {
  if (missing(treatment) || missing(intermediate) || missing(terminal)) {
    refuse("semicomp() needs treatment, intermediate and terminal.")
  }
  further <- tryCatch(list(...), error = function(error) {
    refuse(conditionMessage(error), ". In the further arguments, put the name of a column in quotes.")
  })
  sheet <- new_sheet(data, further[["missing_codes"]])
  data <- sheet$known
  caller <- parent.frame()
  events <- list(confounder = substitute(confounder), intermediate = substitute(intermediate))
  events$terminal <- substitute(terminal)
  events <- lapply(events, evaluate_events, data, caller)
  is_of_data <- seq_along(further) %in% which(names(further) %in% data_keys)
  declared <- c(
    list(treatment = treatment_column(substitute(treatment), data, caller, sheet)),
    Map(declare_events, events, names(events), MoreArgs = list(sheet = sheet)),
    list(covariates = declare_covariates(covariates, data, sheet))
  )
  described <- c(declared, with_implied(further[is_of_data], sheet))
  model <- further[!is_of_data]
  in_scratch_folder(function(folder) {
    tables <- list(data = c(list(path = write_sheet(sheet, folder)), described), model = model)
    journal <- run_command(folder, c("fit", write_specification(tables, folder)), progress)
    new_fit(folder, journal, model)
  })
}

treatment_column <- function(expression, data, caller, sheet) {
  values <- eval(expression, data, caller)
  if (is.character(values) && length(values) == 1) values else add_column(sheet, deparse1(expression), values)
}

# What the forms of Surv() imply: left truncation, and that an event may be unseen after its last assessment.
with_implied <- function(options, sheet) {
  if (!is.null(sheet$entry) && !is.null(options[["entry"]])) {
    refuse("Give the time of entry in Surv(entry, time, status) or as entry, but not in both.")
  }
  implied <- list(entry = sheet$entry, early_status = if (isTRUE(sheet$has_intervals)) "unknown")
  utils::modifyList(implied, options)
}

new_fit <- function(folder, journal, model) {
  fit <- journal$fit
  fit$arms <- unlist(fit$arms)
  fit$labels <- unlist(fit$labels)
  fit$problems <- in_r_syntax(as.character(journal$problems))
  fit$warnings <- messages_of(journal$warnings)
  fit$transitions <- read_result(folder, "transitions")
  fit$coefficients <- read_result(folder, "coefficients")
  fit$model <- model
  fit$file <- read_bytes(file.path(folder, "out", "fit.nc"))
  structure(fit, class = "semicomp")
}

# Runs a command on the fit, and returns `read(folder, journal)`. `files` are further inputs, by their flags.
ask_fit <- function(fit, command, tables, progress, read, flags = NULL, files = list()) {
  if (!inherits(fit, "semicomp")) {
    refuse("This needs a fit, as semicomp() returns it.")
  }
  in_scratch_folder(function(folder) {
    writeBin(fit$file, file.path(folder, "fit.nc"))
    for (name in names(files)) {
      writeBin(files[[name]], file.path(folder, paste0(name, ".nc")))
      flags <- c(flags, paste0("--", name), paste0(name, ".nc"))
    }
    words <- c(command, "fit.nc", "--spec", write_specification(tables, folder), flags)
    journal <- run_command(folder, words, progress, known = fit$warnings)
    read(folder, journal)
  })
}

print.semicomp <- function(x, ...) {
  writeLines(strwrap(paste0(x$description, ".")))
  cat("\n")
  print(x$transitions, row.names = FALSE)
  print_problems(x$problems)
  invisible(x)
}

print_problems <- function(problems) {
  for (problem in problems) {
    writeLines(c("", strwrap(paste("WARNING:", problem))))
  }
}

coef.semicomp <- function(object, ...) {
  refuse_further(...)
  if (is.null(object$coefficients)) {
    refuse("A multiply robust fit has no coefficients. Use effects().")
  }
  object$coefficients
}

summary.semicomp <- function(object, ...) {
  table <- coef(object, ...)
  data.frame(
    arm = object$arms[table$arm + 1], event = table$event, term = table$term,
    hazard_ratio = exp(table$estimate), lower = exp(table$lower), upper = exp(table$upper),
    flag = ifelse(is.na(table$flag), "", table$flag)
  )
}

plot.semicomp <- function(x, ...) {
  plot(effects(x, ...))
  invisible(x)
}

report <- function(fit, file = "report.html", times = NULL, ..., sensitivity = NULL, by = NULL, npmle = NULL,
                   multiply_robust = NULL, placebo = NULL, overwrite = FALSE, progress = interactive()) {
  check_report_file(file, overwrite)
  if (!is.null(sensitivity) && !inherits(sensitivity, "semicomp_sensitivity")) {
    refuse("sensitivity must be the result of sensitivity().")
  }
  further <- lapply(list(npmle = npmle, multiply_robust = multiply_robust, placebo = placebo), table_if_asked)
  options <- list(times = times, ...)
  refuse_among(options, "formats", "report() writes one HTML file. For tables, use as.data.frame(effects(fit)).")
  tables <- c(list(model = fit$model), effect_tables(options, by), further)
  keep <- function(folder, journal) {
    if (!file.copy(file.path(folder, "out", "report.html"), file, overwrite = TRUE)) {
      kept <- tempfile("report-", fileext = ".html")
      file.copy(file.path(folder, "out", "report.html"), kept)
      refuse("'", file, "' could not be written. The report is in '", kept, "' until R quits.", class = NULL)
    }
  }
  files <- if (!is.null(sensitivity)) list(sensitivity = sensitivity$file)
  ask_fit(fit, "report", tables, progress, keep, files = files)
  invisible(file)
}

check_report_file <- function(file, overwrite) {
  if (!is.character(file) || length(file) != 1 || !grepl("\\.html?$", file, ignore.case = TRUE)) {
    refuse("The report is HTML, so file must be one name that ends in .html.")
  }
  if (!dir.exists(dirname(file))) {
    refuse("There is no folder '", dirname(file), "'.")
  }
  if (file.exists(file) && !isTRUE(overwrite)) {
    refuse("'", file, "' exists. Choose another name, or set overwrite = TRUE.")
  }
}

table_if_asked <- function(value) {
  if (isTRUE(value)) list() else if (!isFALSE(value)) value
}
