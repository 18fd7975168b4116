library(testthat)
library(bayessemicomp)

test_check("bayessemicomp")
