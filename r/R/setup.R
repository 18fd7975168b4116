# Finding or installing the Python side.

session <- new.env()

semicomp_setup <- function(source = NULL, program = NULL) {
  if (!is.null(source) && !is.null(program)) {
    refuse("Give source, to install, or program, to use an installation, but not both.")
  }
  if (!is.null(source)) {
    program <- install_program(source)
  }
  if (is.null(program)) {
    program <- find_program()
  }
  check_version(program)
  session$program <- normalizePath(program)
  invisible(session$program)
}

the_program <- function() {
  if (is.null(session$program)) semicomp_setup() else session$program
}

own_environment <- function() {
  file.path(tools::R_user_dir("bayessemicomp", "data"), "python")
}

in_own_environment <- function(name) {
  if (.Platform$OS.type == "windows") {
    return(file.path(own_environment(), "Scripts", paste0(name, ".exe")))
  }
  file.path(own_environment(), "bin", name)
}

find_program <- function() {
  if (nzchar(chosen <- Sys.getenv("BAYES_SEMICOMP"))) {
    return(chosen)
  }
  places <- c(in_own_environment("bayes-semicomp"), Sys.which("bayes-semicomp"))
  if (!any(file.exists(places))) {
    refuse(
      "The Python side was not found. Install it once with semicomp_setup(source = \"path/to/checkout\"), ",
      "or name an installation with semicomp_setup(program = \"path/to/bayes-semicomp\")."
    )
  }
  places[file.exists(places)][[1]]
}

check_version <- function(program) {
  if (!file.exists(program) || dir.exists(program)) {
    refuse("There is no program '", program, "'. Give the path of the file bayes-semicomp.")
  }
  said <- trimws(processx::run(normalizePath(program), "--version", error_on_status = FALSE)$stdout)
  found <- numeric_version(sub("^bayes-semicomp ([0-9]+(\\.[0-9]+)*).*", "\\1", said), strict = FALSE)
  needed <- utils::packageVersion("bayessemicomp")
  if (is.na(found) || found < needed) {
    refuse("'", program, "' is not bayes-semicomp ", format(needed), " or later. Run semicomp_setup(source = ...).")
  }
}

install_program <- function(source) {
  requirement <- paste0("bayes-semicomp[r] @ ", source)
  if (file.exists(source)) {
    requirement <- paste0(normalizePath(source, winslash = "/"), "[r]")
  }
  message("Installing the Python side in ", own_environment())
  dir.create(dirname(own_environment()), recursive = TRUE, showWarnings = FALSE)
  python <- in_own_environment("python")
  if (nzchar(uv <- Sys.which("uv"))) {
    install_step(uv, c("venv", "--allow-existing", "--python", ">=3.12,<3.14", own_environment()))
    install_step(uv, c("pip", "install", "--compile-bytecode", "--python", python, requirement))
  } else {
    install_step(recent_python(), c("-m", "venv", own_environment()))
    install_step(python, c("-m", "pip", "install", "--quiet", requirement))
  }
  in_own_environment("bayes-semicomp")
}

recent_python <- function() {
  test <- c("-c", "import sys; sys.exit(sys.version_info < (3, 12))")
  for (python in Filter(nzchar, Sys.which(c("python3.12", "python3.13", "python3", "python", "py")))) {
    if (processx::run(python, test, error_on_status = FALSE)$status == 0) {
      return(python)
    }
  }
  refuse("Installing needs Python 3.12 or later, or the program uv, which fetches one. Neither is on the PATH.")
}

install_step <- function(program, words) {
  if (processx::run(program, words, error_on_status = FALSE, echo = TRUE)$status != 0) {
    refuse("The installation failed, for the reason printed above.")
  }
}
