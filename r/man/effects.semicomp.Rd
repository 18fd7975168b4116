\name{effects.semicomp}
\alias{effects.semicomp}
\alias{print.semicomp_effects}
\alias{summary.semicomp_effects}
\alias{plot.semicomp_effects}
\alias{as.data.frame.semicomp_effects}
\title{Cumulative incidence curves, and total, direct and indirect effects}
\description{
The counterfactual curves by the g-formula, and their differences. Each arm is set against the reference, unless
\code{treated}, \code{control} or \code{pairs} says otherwise.
}
\usage{
\method{effects}{semicomp}(object, times = NULL, ..., by = NULL, simultaneous = FALSE,
        progress = interactive())
\method{print}{semicomp_effects}(x, digits = 3, ...)
\method{summary}{semicomp_effects}(object, quantities = c("F(0)", "F(1)", "TE", "IDE", "IIE"), ...)
\method{plot}{semicomp_effects}(x, quantities = c("TE", "IDE", "IIE"), time = NULL, ...)
\method{as.data.frame}{semicomp_effects}(x, ...)
}
\arguments{
\item{object, x}{A fit or, for the other methods, its effects.}
\item{times}{When to evaluate them. By default, a grid over follow-up.}
\item{...}{For \code{effects}: \code{level}, \code{pairs = "all"}, and the arguments of the Python package's
  \code{effects}, such as \code{measure = "rmst"}, \code{outcome = "intermediate"} or \code{population = "overlap"}.
  With \code{by}, also \code{at}, \code{standardise} and \code{shrink}.}
\item{by}{Covariates of the model, as names or a formula, for effect modification.}
\item{simultaneous}{Make each quantity's intervals hold together over the times and the pairs of arms.}
\item{progress}{Show progress bars.}
\item{digits}{Decimal places.}
\item{quantities}{The curves and effects to show. \code{F(0)} and \code{F(1)} are the control and the treated arm's
  curves. \code{TE} is the total effect, and \code{IDE} and \code{IIE} the interventional direct and indirect ones.}
\item{time}{The time of a forest plot by group; by default the last.}
}
\value{
A list of class \code{semicomp_effects}. \code{as.data.frame} gives a row for each pair of arms, quantity and time, and
\code{summary} those of some quantities. Risks are from 0 to 1 there, and in percent in the plots.
\code{ratios} has the effects as ratios. With \code{by}, \code{differences} and \code{heterogeneity} compare the groups,
and a hollow point in the plot is an extrapolation.
}
\examples{
\dontrun{
plot(effects(fit))
summary(effects(fit, 120, measure = "rmst"))
effects(fit, 120, by = ~age)$heterogeneity
}
}
