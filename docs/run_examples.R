# Runs the R examples of the manual in a copy of docs/data: Rscript docs/run_examples.R, from the repository's root.

lines <- readLines("docs/r-sas-stata.md", encoding = "UTF-8")
fences <- which(startsWith(lines, "```"))
opening <- fences[lines[fences] == "```r"]
code <- unlist(lapply(opening, function(first) lines[(first + 1):(min(fences[fences > first]) - 1)]))
stopifnot(length(code) > 0)

invisible(file.copy("docs/data", tempdir(), recursive = TRUE))
setwd(file.path(tempdir(), "data"))
invisible(capture.output(source(textConnection(code), print.eval = TRUE)))
stopifnot(file.exists("report.html"))
