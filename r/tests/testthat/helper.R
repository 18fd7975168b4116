# Mayo Clinic's 1,384 patients with monoclonal gammopathy (Kyle and others, 2002), from survival.
mgus <- survival::mgus2

quietly <- function(value) suppressWarnings(value, classes = "semicomp_warning")

# Its first 400 patients, with a column of each of R's types, and an NA in each.
with_gaps <- function() {
  data <- mgus[1:400, ]
  data$age <- as.integer(data$age)
  data$spike <- factor(ifelse(data$mspike > 1.2, "large", "small"), c("small", "large"))
  data$kidney <- ifelse(data$creat > 1.3, "impaired", "normal")
  data$recent <- data$dxyr >= 1982
  data$progressed <- data$pstat == 1
  data$diagnosed <- as.Date(paste0(data$dxyr, "-07-01"))
  data$progressed_on <- data$diagnosed + 30 * data$ptime
  data$last_seen <- data$diagnosed + 30 * data$futime
  data$age[c(3, 50)] <- NA
  data$hgb[c(7, 51)] <- c(NA, NaN)
  data$spike[9] <- NA
  data$kidney[12] <- NA
  data$recent[c(15, 52)] <- NA
  data$progressed[c(20, 53)] <- NA
  data$progressed_on[which(data$progressed)[1]] <- NA
  data
}

made <- new.env()

gappy_fit <- function() {
  if (is.null(made$fit)) {
    made$fit <- quietly(semicomp(
      with_gaps(), sex,
      intermediate = Surv(progressed_on, progressed), terminal = Surv(last_seen, death),
      covariates = ~ age + hgb + spike + kidney + recent,
      treated = "M", origin = "diagnosed", missing = "model", resolution = 0, trust = "progressed_on",
      labels = c(intermediate = "progression", terminal = "death"),
      pieces = 6, chains = 2, draws = 200, tune = 200, seed = 1
    ))
  }
  made$fit
}

# What the specification would say of some events or covariates, and the columns that it would name.
declared <- function(expression, data) {
  sheet <- new_sheet(data)
  table <- declare_events(evaluate_events(substitute(expression), data, parent.frame()), "event", sheet)
  list(table = table, sheet = sheet, columns = lapply(Filter(is.character, table), function(name) sheet$columns[[name]]))
}
