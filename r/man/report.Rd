\name{report}
\alias{report}
\title{Write a whole analysis to one HTML file}
\description{
The effects, the estimand, the cohort, the assumptions, the checks and a paragraph of methods. If the fit failed a check
of its model, the adaptive model is fitted and shown beside it, unless \code{adaptive = FALSE}.
}
\usage{
report(fit, file = "report.html", times = NULL, ..., sensitivity = NULL,
       by = NULL, npmle = NULL, multiply_robust = NULL, placebo = NULL,
       overwrite = FALSE, progress = interactive())
}
\arguments{
\item{fit}{A fit.}
\item{file}{The file to write.}
\item{times}{The times in the tables. By default, a few round ones.}
\item{...}{\code{title}, \code{adaptive}, \code{complete_cases}, and the options of \code{\link{effects.semicomp}}.}
\item{sensitivity}{The fit's \code{\link{sensitivity}} analysis.}
\item{by}{Covariates by which to show the effects.}
\item{npmle, multiply_robust, placebo}{\code{TRUE}, or a list of options, to run that comparison or test and include it.}
\item{overwrite}{Replace \code{file} if it exists.}
\item{progress}{Show progress bars.}
}
\value{The name of the file, invisibly.}
\examples{
\dontrun{
report(fit, "report.html", c(60, 120), sensitivity = varied, multiply_robust = TRUE)
}
}
