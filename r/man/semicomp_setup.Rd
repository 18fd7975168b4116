\name{semicomp_setup}
\alias{semicomp_setup}
\title{Find or install the Python side}
\description{
Every number comes from the program \code{bayes-semicomp}, with its extra \code{r}. With no argument, this looks for it in
the environment variable \code{BAYES_SEMICOMP}, then where \code{source} installs it, and then on the \code{PATH}. The
first fit of a session does the same.
}
\usage{
semicomp_setup(source = NULL, program = NULL)
}
\arguments{
\item{source}{A checkout of bayes-semicomp, a wheel or a git URL, to install in an environment of its own under
  \code{tools::R_user_dir("bayessemicomp")}. That needs \code{uv}, or Python 3.12 or later.}
\item{program}{The path of an installed \code{bayes-semicomp}, to use in this session.}
}
\value{The path of the program, invisibly.}
\examples{
\dontrun{
semicomp_setup(source = "path/to/checkout")
}
}
