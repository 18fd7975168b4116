# From R's formulas to a specification's covariates.

# What means the same on the Python side. Such a term stays a function of its columns there.
shared_functions <- c("I", "(", "+", "-", "*", "/", "^", "log", "log2", "log10", "exp", "sqrt")
special_terms <- c("offset", "strata", "cluster", "frailty", "tt", "pspline", "ridge")

declare_covariates <- function(covariates, data, sheet) {
  if (is.list(covariates)) {
    return(lapply(covariates, declare_covariates, data, sheet))
  }
  if (!inherits(covariates, "formula") || length(covariates) != 2 || "." %in% all.vars(covariates)) {
    refuse("covariates must be a formula with no left side that names each one, such as ~ age + sex.")
  }
  model <- stats::terms(covariates)
  if (!length(attr(model, "term.labels")) && is.null(attr(model, "offset"))) {
    return(list())
  }
  variables <- as.list(attr(model, "variables"))[-1]
  refuse_specials(variables)
  pieces <- lapply(variables, variable_pieces, variables, data, environment(covariates), sheet)
  terms <- apply(attr(model, "factors") > 0, 2, function(used) interactions(pieces[used]), simplify = FALSE)
  terms <- unlist(terms, use.names = FALSE)
  if (all(grepl("^`[^`]*`$", terms))) as.list(gsub("`", "", terms)) else paste(terms, collapse = " + ")
}

refuse_specials <- function(variables) {
  for (variable in Filter(is.call, variables)) {
    if (sub(".*::", "", deparse1(variable[[1]])) %in% special_terms) {
      refuse("covariates cannot hold ", deparse1(variable), ". For hospitals or sites, set centre.")
    }
  }
}

# A variable of the formula as the Python side's terms: one, or one for each column of a basis.
variable_pieces <- function(variable, variables, data, scope, sheet) {
  label <- deparse1(variable)
  if (is_shared(variable, data)) {
    return(in_python_syntax(variable))
  }
  others <- unlist(lapply(Filter(function(other) !identical(other, variable), variables), all.vars))
  if (length(both <- intersect(intersect(all.vars(variable), others), names(data)))) {
    refuse(
      "covariates hold '", both[[1]], "' in ", label, " and in another term, which would be taken as unrelated. ",
      "Keep one, or write both with arithmetic, log, exp and sqrt."
    )
  }
  values <- eval(variable, data, scope)
  if (is.null(dim(values))) {
    return(quoted(add_column(sheet, label, values)))
  }
  columns <- seq_len(ncol(values))
  vapply(columns, function(place) quoted(add_column(sheet, paste0(label, place), as.vector(values[, place]))), "")
}

is_shared <- function(expression, data) {
  if (!is.call(expression)) {
    return(is.numeric(expression) || (is.name(expression) && as.character(expression) %in% names(data)))
  }
  name <- deparse1(expression[[1]])
  arguments <- as.list(expression)[-1]
  is_operator <- name %in% c("+", "-", "*", "/", "^")
  name %in% shared_functions && (is_operator || length(arguments) == 1) && all(vapply(arguments, is_shared, NA, data))
}

in_python_syntax <- function(expression) {
  if (!is.call(expression)) {
    return(if (is.name(expression)) quoted(as.character(expression)) else format(expression, digits = 15))
  }
  name <- deparse1(expression[[1]])
  arguments <- vapply(as.list(expression)[-1], in_python_syntax, "")
  if (length(arguments) == 2) {
    return(paste(arguments[[1]], if (name == "^") "**" else name, arguments[[2]]))
  }
  if (name %in% c("+", "-")) paste0(name, arguments) else paste0(if (name != "(") name, "(", arguments, ")")
}

quoted <- function(name) {
  paste0("`", name, "`")
}

interactions <- function(pieces) {
  do.call(paste, c(expand.grid(pieces, stringsAsFactors = FALSE), sep = ":"))
}
