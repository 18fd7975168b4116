# Writing R's values as a TOML specification.

write_specification <- function(tables, folder) {
  tables <- Filter(Negate(is.null), tables)
  lines <- unlist(Map(function(name, table) c(paste0("[", name, "]"), toml_pairs(table)), names(tables), tables))
  writeLines(enc2utf8(as.character(lines)), file.path(folder, "specification.toml"), useBytes = TRUE)
  "specification.toml"
}

# Arguments that take a list, though R cannot tell a list of one from a single value.
list_keys <- c(
  "times", "cuts", "categorical", "trust", "values", "placeholders", "missing_codes", "at", "changes", "formats",
  "scale_priors", "families", "walk_priors", "tipping", "loading_grid", "missing_shifts"
)

toml_pairs <- function(table, is_listed = FALSE) {
  table <- Filter(Negate(is.null), as.list(table))
  if (length(table) && (is.null(names(table)) || !all(nzchar(names(table))))) {
    refuse("Every further argument, and every part of a named list, needs a name.")
  }
  values <- Map(function(key, value) toml_value(value, key, is_listed || key %in% list_keys), names(table), table)
  sprintf("%s = %s", toml_text(names(table)), as.character(values))
}

toml_value <- function(value, key, is_listed = FALSE) {
  if (is.factor(value) || inherits(value, "Date")) {
    value <- as.character(value)
  }
  if (is.data.frame(value) && nrow(value) != 1) {
    refuse(key, " takes one profile of covariates, not a table of ", nrow(value), " rows.")
  }
  if (is_mapping(value)) {
    return(paste0("{ ", paste(toml_pairs(value, is_listed && is_by_column(key)), collapse = ", "), " }"))
  }
  items <- if (is.list(value)) vapply(value, toml_value, "", key) else toml_scalars(value, key)
  if (length(items) == 1 && !is_listed && !is.list(value)) items else paste0("[", paste(items, collapse = ", "), "]")
}

# The names of quantile()'s result do not make it a mapping.
is_mapping <- function(value) {
  !is.null(names(value)) && (is.list(value) || !all(grepl("^[0-9.]+%$", names(value))))
}

is_by_column <- function(key) {
  key %in% c("missing_codes", "at", "changes", "loading_grid", "missing_shifts")
}

toml_scalars <- function(value, key) {
  if (!(is.character(value) || is.logical(value) || is.numeric(value)) || anyNA(value)) {
    refuse(key, " must hold numbers, text or TRUE and FALSE, and no NA. Put the name of a column in quotes.")
  }
  if (is.character(value)) {
    return(toml_text(value))
  }
  if (is.logical(value)) {
    return(tolower(value))
  }
  short <- sprintf("%.15g", as.double(value))
  tolower(ifelse(as.double(short) == value, short, sprintf("%.17g", as.double(value))))
}

toml_text <- function(text) {
  vapply(enc2utf8(as.character(text)), function(one) as.character(jsonlite::toJSON(jsonlite::unbox(one))), "")
}
