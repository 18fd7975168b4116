\name{sensitivity}
\alias{sensitivity}
\alias{print.semicomp_sensitivity}
\alias{summary.semicomp_sensitivity}
\alias{plot.semicomp_sensitivity}
\alias{as.data.frame.semicomp_sensitivity}
\title{Sensitivity to the frailty's prior and to unmeasured confounding}
\description{
Follows the effects of a Bayesian fit through other priors, frailty families and strengths of unmeasured confounding.
With no scenario given it runs a default set, which refits the model several times.
}
\usage{
sensitivity(fit, times = NULL, ..., progress = interactive())
\method{print}{semicomp_sensitivity}(x, digits = 3, ...)
\method{summary}{semicomp_sensitivity}(object, quantities = c("TE", "IDE", "IIE"), ...)
\method{plot}{semicomp_sensitivity}(x, quantities = c("TE", "IDE", "IIE"), time = NULL, ...)
\method{as.data.frame}{semicomp_sensitivity}(x, ...)
}
\arguments{
\item{fit}{A Bayesian fit.}
\item{times}{When to evaluate the effects. By default, a few round times.}
\item{...}{The scenarios of the Python package's \code{sensitivity}, such as \code{families = "none"} or
  \code{tipping = c(0, 1, 2)}; and \code{level}, \code{outcome}, \code{measure}, \code{draws} or the arms, as in
  \code{effects}.}
\item{progress}{Show progress bars.}
\item{x, object}{A sensitivity analysis.}
\item{digits}{Decimal places.}
\item{quantities}{The effects to show.}
\item{time}{The time of the forest plot; by default the last.}
}
\value{
A list of class \code{semicomp_sensitivity}. \code{as.data.frame} gives a row for each scenario, quantity and time, and
\code{summary} the range over the scenarios. \code{tipping_points} says where a conclusion changes.
}
\examples{
\dontrun{
varied <- sensitivity(fit, 120, families = "none",
                      scale_priors = list(list(distribution = "half_normal", sd = 0.25)))
plot(varied)
}
}
