\name{semicomp}
\alias{semicomp}
\alias{recorded}
\alias{print.semicomp}
\alias{summary.semicomp}
\alias{coef.semicomp}
\alias{plot.semicomp}
\title{Fit an illness-death model for causal mediation}
\description{
Fits the hazards of an intermediate event (the mediator), a terminal event and any time-varying confounder in each arm,
with a shared frailty. \code{\link{effects.semicomp}} then gives the total, direct and indirect effects.
}
\usage{
semicomp(data, treatment, intermediate, terminal, confounder = NULL,
         covariates = ~1, ..., progress = interactive())
recorded(event, ...)
\method{print}{semicomp}(x, ...)
\method{summary}{semicomp}(object, ...)
\method{coef}{semicomp}(object, ...)
\method{plot}{semicomp}(x, ...)
}
\arguments{
\item{data}{A data frame with one row for each subject.}
\item{treatment}{The column of the arm, with or without quotes.}
\item{intermediate, terminal, confounder}{\code{Surv(time, status)}, in the columns of \code{data}. The terminal event's
  time is the end of follow-up. Several confounding events are a named list.}
\item{covariates}{A formula with no left side, or a list of them named by event.}
\item{...}{For \code{semicomp}, the arguments of the Python package's \code{Cohort}, such as \code{treated},
  \code{arms}, \code{centre} and \code{missing}; \code{method} (\code{"bayes"}, \code{"npmle"} or
  \code{"multiply_robust"}); and that estimator's arguments, such as \code{model = "adaptive"}, \code{frailty} and
  \code{seed}. Columns are named in quotes, and a table of options is a named list. For \code{recorded}, those of
  \code{Event} but \code{values}, such as \code{includes_terminal} or \code{schedule}. For \code{plot}, those of \code{effects}.}
\item{progress}{Show progress bars.}
\item{event}{\code{Surv(time, status)}.}
\item{x, object}{A fit.}
}
\details{
A status is read as \code{\link[survival]{Surv}} reads it: 0/1, 1/2 or logical. Where \code{Surv} would turn a value into
\code{NA}, that is an error here. In \code{Surv(time, status)} the times may be dates, if \code{origin} names the column
of start dates.
\code{Surv(entry, time, status)} for the terminal event gives left truncation.
\code{Surv(left, right, type = "interval2")} gives interval censoring of another event, and makes
\code{early_status = "unknown"} the default.

No row is dropped for an \code{NA}. Choose \code{missing = "model"} to keep such subjects, or \code{missing = "drop"}.
Errors count rows from 1, whatever their names.

Terms made of arithmetic, \code{log}, \code{exp} and \code{sqrt} stay functions of their columns. Any other term, such as
\code{factor(stage)} or \code{splines::ns(age, 3)}, is computed in R and becomes a covariate of its own, so its columns
may appear in no other term. A factor's first level is its reference, even if it is ordered.

Notices and failed checks are warnings of class \code{semicomp_warning}, and errors have class \code{semicomp_error}.
\code{set.seed} does not reach the Python side: give \code{seed}.
}
\value{
A list of class \code{semicomp}, which holds the patient-level data and survives \code{\link{saveRDS}}.
\code{problems} has the reasons not to trust the fit. \code{writeBin(fit$file, "fit.nc")} writes a file that the Python
package opens.

\code{coef} is a data frame of log hazard ratios by arm, event and term, and \code{summary} one of hazard ratios. Both
have 95\% intervals.
}
\references{
Deng, Wang, Zhang and Zhan. Randomized interventional effects in semicompeting risks, with application to a
hematopoietic cell transplantation study.
}
\seealso{\code{\link{semicomp_setup}}, \code{\link{sensitivity}}, \code{\link{report}}}
\examples{
\dontrun{
fit <- semicomp(survival::mgus2, treatment = sex, treated = "M",
                intermediate = Surv(ptime, pstat), terminal = Surv(futime, death),
                covariates = ~ age + hgb, missing = "model", model = "adaptive", seed = 1)
effects(fit, c(60, 120))
}
}
