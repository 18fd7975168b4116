# From Surv() to the columns and the declarations that a specification names.

recorded <- function(event, ...) {
  if (any(...names() %in% c("time", "status", "values"))) {
    refuse("Say in Surv() which values are the event, as in Surv(time, status == 1) or status %in% c(1, 2).")
  }
  structure(list(event = event, options = list(...)), class = "semicomp_recorded")
}

# The data that will be sent, to which the events and the covariates add their columns.
# Expressions are evaluated in its `known`, where missing codes are NA: otherwise 999 > 60 would hide one.
new_sheet <- function(data, missing_codes = NULL) {
  if (!is.data.frame(data)) {
    refuse("data must be a data frame.")
  }
  is_plain <- vapply(data, function(column) is.null(dim(column)) && (is.atomic(column) || is_date(column)), NA)
  sheet <- new.env()
  sheet$columns <- lapply(as.list(data)[is_plain], plain_column)
  sheet$rows <- nrow(data)
  sheet$known <- as.list(data)
  for (name in names(sheet$columns)) {
    codes <- if (is.null(names(missing_codes))) missing_codes else as.list(missing_codes)[[name]]
    if (length(codes)) {
      sheet$known[[name]][as.character(data[[name]]) %in% as.character(unlist(codes))] <- NA
    }
  }
  sheet
}

is_date <- function(column) {
  inherits(column, c("Date", "POSIXt", "difftime"))
}

plain_column <- function(column) {
  if (inherits(column, "POSIXlt")) column <- as.POSIXct(column)
  if (is.character(column)) column <- enc2utf8(column)
  if (is.factor(column)) levels(column) <- enc2utf8(levels(column))
  if (inherits(column, "AsIs")) oldClass(column) <- setdiff(oldClass(column), "AsIs")
  unname(column)
}

# Adds a column, unless it is there already, and returns the name that it got.
add_column <- function(sheet, name, values) {
  if (length(values) != sheet$rows) {
    refuse(name, " has ", length(values), " values, and the data have ", sheet$rows, " rows.")
  }
  values <- plain_column(values)
  if (!is.null(sheet$columns[[name]]) && identical(plain_column(sheet$known[[name]]), values)) {
    return(name)
  }
  while (!is.null(sheet$columns[[name]]) && !identical(sheet$columns[[name]], values)) {
    name <- paste0(name, "_")
  }
  sheet$columns[[name]] <- values
  name
}

write_sheet <- function(sheet, folder) {
  frame <- structure(sheet$columns, class = "data.frame", row.names = seq_len(sheet$rows))
  saveRDS(frame, file.path(folder, "data.rds"), compress = FALSE, version = 2)
  "data.rds"
}

# An argument's value. Surv() warns where it turns a value into NA, and no value may be lost.
evaluate_events <- function(expression, data, caller) {
  scope <- list2env(list(Surv = surv_as_recorded, recorded = recorded), parent = caller)
  withCallingHandlers(eval(without_prefix(expression), data, scope), warning = function(condition) {
    refuse(
      "In ", deparse1(expression), ": ", conditionMessage(condition), ". Mend the data or, if a status has several ",
      "codes, say which is the event, as in Surv(time, status == 1). Declare any code for unknown in missing_codes.",
      class = "semicomp_data_error"
    )
  })
}

without_prefix <- function(expression) {
  if (identical(expression, quote(survival::Surv))) {
    return(quote(Surv))
  }
  if (is.call(expression) && "Surv" %in% all.names(expression)) {
    return(as.call(lapply(expression, without_prefix)))
  }
  expression
}

# Surv(time, status) keeps its columns' names, and any dates. Every other form is left to survival.
surv_as_recorded <- function(time, time2, event, type, ...) {
  call <- match.call()
  if (!missing(type) || ...length() || missing(time2) == missing(event)) {
    if (is_date(time) || (!missing(time2) && is_date(time2))) {
      refuse(
        "This form of Surv() takes only numbers. Keep dates and durations in Surv(time, status), and name the other ",
        "column as entry = \"column\", or in recorded(Surv(time, status), after = \"column\").",
        class = "semicomp_data_error"
      )
    }
    call[[1]] <- quote(survival::Surv)
    return(eval(call, parent.frame()))
  }
  status <- if (missing(event)) time2 else event
  expression <- if (missing(event)) call$time2 else call$event
  label <- deparse1(expression)
  if (!is.numeric(status) && !is.logical(status)) {
    refuse("The status ", label, " is not a number. Say which value is the event, as in ", label, " == \"dead\".")
  }
  coded <- unclass(survival::Surv(rep(1, length(status)), status))[, "status"]
  is_recoded <- any(coded != status, na.rm = TRUE)
  structure(
    list(
      time = time, time_name = deparse1(call$time), is_stated = is.call(expression),
      status = if (is_recoded) status == 2 else status, status_name = paste0(label, if (is_recoded) " == 2")
    ),
    class = "semicomp_surv"
  )
}

is_event <- function(value) {
  inherits(value, c("semicomp_surv", "semicomp_recorded", "Surv"))
}

# One event's table, or those of several. It notes any entry times and intervals in the sheet.
declare_events <- function(value, role, sheet) {
  if (is.null(value)) {
    return(NULL)
  }
  if (inherits(value, "semicomp_recorded")) {
    return(utils::modifyList(declare_events(value$event, role, sheet), value$options))
  }
  if (inherits(value, "semicomp_surv")) {
    return(declare_columns(value, sheet))
  }
  if (inherits(value, "Surv")) {
    return(declare_surv(value, role, sheet))
  }
  if (!is.list(value) || !length(value) || !all(vapply(value, is_event, NA))) {
    refuse(role, " must be Surv(time, status), or a list of them.")
  }
  roles <- if (is.null(names(value))) paste(role, seq_along(value)) else names(value)
  Map(declare_events, value, roles, MoreArgs = list(sheet = sheet))
}

declare_columns <- function(event, sheet) {
  list(
    time = add_column(sheet, event$time_name, event$time),
    status = add_column(sheet, event$status_name, event$status),
    values = if (event$is_stated && is.logical(event$status) && any(event$status, na.rm = TRUE)) TRUE
  )
}

declare_surv <- function(surv, role, sheet) {
  add <- function(what, values) add_column(sheet, paste(role, what), values)
  parts <- as.data.frame(unclass(surv)[, , drop = FALSE])
  switch(attr(surv, "type"),
    right = list(time = add("time", parts$time), status = add("status", parts$status)),
    counting = {
      note_entry(parts$start, role, sheet)
      list(time = add("time", parts$stop), status = add("status", parts$status))
    },
    interval = {
      sheet$has_intervals <- TRUE
      # survival's codes: 0 is after time1, 1 at it, 2 before it, and 3 between time1 and time2.
      list(
        time = add("time", ifelse(parts$status %in% 3, parts$time2, parts$time1)),
        status = add("status", parts$status > 0),
        after = add("last negative assessment", ifelse(parts$status %in% 2, 0, parts$time1))
      )
    },
    refuse(role, " is a Surv of type '", attr(surv, "type"), "'. Use right, counting or interval censoring.")
  )
}

note_entry <- function(start, role, sheet) {
  if (!is.null(sheet$entry) && !identical(sheet$columns[[sheet$entry]], start)) {
    refuse("The start times of ", role, " differ from another event's. A subject has one row, and one time of entry.")
  }
  sheet$entry <- add_column(sheet, "entry time", start)
}
