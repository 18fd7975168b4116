# Running the command line in a scratch folder, and turning what it says into R's conditions.

refuse <- function(..., class = "semicomp_option_error") {
  stop(errorCondition(paste0(...), class = c(class, "semicomp_error"), call = NULL))
}

refuse_among <- function(options, keys, reason) {
  if (length(given <- intersect(names(options), keys))) {
    refuse(given[[1]], " cannot be set here. ", reason)
  }
}

# A method must accept `...`, and would otherwise ignore what is put there.
refuse_further <- function(...) {
  if (...length()) {
    refuse("This method takes no further argument. Choose times and the intervals' level in effects().")
  }
}

# The value of `work(folder)`. The folder holds patient-level data, so it never outlives the call.
in_scratch_folder <- function(work) {
  folder <- tempfile("semicomp-")
  dir.create(folder, mode = "0700")
  on.exit(unlink(folder, recursive = TRUE))
  work(folder)
}

# Runs a command whose results go to `folder`/out, and returns its JSON. Warnings in `known` are not repeated.
run_command <- function(folder, words, progress, known = character()) {
  flags <- c("--out", "out", "--json", "journal.json", "--quiet", if (progress) "--progress")
  done <- processx::run(
    the_program(), c(words, flags),
    wd = folder, env = c("current", PYTHONIOENCODING = "ascii:replace"), error_on_status = FALSE, cleanup_tree = TRUE,
    stderr_callback = if (progress) function(text, process) cat(text, file = stderr())
  )
  if (!file.exists(path <- file.path(folder, "journal.json"))) {
    refuse("bayes-semicomp stopped with status ", done$status, ".\n", done$stderr, class = NULL)
  }
  journal <- jsonlite::read_json(path)
  raise_conditions(journal, known)
  if (done$status != 0) {
    refuse("bayes-semicomp stopped with status ", done$status, ".\n", done$stderr, class = NULL)
  }
  journal
}

raise_conditions <- function(journal, known) {
  for (entry in unique(journal$warnings)) {
    if (!entry$message %in% known) {
      classes <- c(condition_class(entry), "semicomp_warning")
      warning(warningCondition(in_r_syntax(entry$message), class = classes, call = NULL))
    }
  }
  if (length(journal$errors)) {
    faults <- in_r_syntax(messages_of(journal$errors))
    refuse(paste0(if (length(faults) > 1) "\n- ", faults, collapse = ""), class = condition_class(journal$errors[[1]]))
  }
}

messages_of <- function(entries) {
  vapply(entries, function(entry) entry$message, "")
}

# "DataWarning" becomes "semicomp_data_warning".
condition_class <- function(entry) {
  paste0("semicomp", tolower(gsub("([A-Z]+)", "_\\1", sub("^Semicomp", "", entry$class))))
}

# The command line writes its repairs as a specification would have them.
in_r_syntax <- function(text) {
  text <- gsub("= \\[([^][]*)\\]", "= c(\\1)", text)
  text <- gsub("\\{ ([^{}]*) \\}", "list(\\1)", text)
  text <- gsub("= (true|false)\\b", "= \\U\\1", text, perl = TRUE)
  text <- gsub("([Ii]n) its table", "\\1 recorded()", text)
  gsub("\\[(data|model|report|sensitivity)\\]( with method = '[a-z_]+')? has no key", "There is no argument", text)
}

label_columns <- c("treated", "control", "arm_name", "term", "label", "covariate", "scenario", "transition")

# One of the command's tables, or NULL if it wrote none of that name. Only an empty cell is missing.
read_result <- function(folder, name) {
  if (!file.exists(path <- file.path(folder, "out", paste0(name, ".csv")))) {
    return(NULL)
  }
  lines <- readLines(path, encoding = "UTF-8")
  lines[1] <- sub("^\ufeff", "", lines[1])
  table <- utils::read.csv(text = lines, colClasses = "character", na.strings = "", check.names = FALSE)
  table[] <- lapply(table, without_guard)
  names(table) <- without_guard(names(table))
  typed <- !names(table) %in% c(label_columns, "level")
  table[typed] <- lapply(table[typed], typed_column)
  table
}

# An apostrophe keeps a spreadsheet from running text that starts like a formula.
without_guard <- function(text) {
  sub("^'(?= *[-=+@\t\r])", "", text, perl = TRUE)
}

typed_column <- function(text) {
  if (any(!is.na(text)) && all(text %in% c("True", "False", NA))) {
    return(text == "True")
  }
  numbers <- suppressWarnings(as.numeric(text))
  if (identical(is.na(numbers), is.na(text))) numbers else text
}

read_bytes <- function(path) {
  readBin(path, "raw", file.size(path))
}
