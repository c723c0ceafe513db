# From R data frames, with factors, dates and NA, to an R data frame of results.
# Run it with RETICULATE_PYTHON set to the Python in which fastcost is installed.
library(reticulate)
fc <- import("fastcost")

folder <- tempfile()
system2(py_config()$python, c(
  "-m fastcost simulate registry --n 2000 --spans 0.1 --dates --cost-ratio 1.2 --seed 1",
  "--output", shQuote(folder)
))
patients <- read.csv(file.path(folder, "subjects.csv"), na.strings = "")
claims <- read.csv(file.path(folder, "records.csv"))
for (name in c("entry", "death")) patients[[name]] <- as.Date(patients[[name]]) # NA while alive
for (name in c("start", "stop")) claims[[name]] <- as.Date(claims[[name]])
claims$stop[claims$stop == claims$start] <- NA # a missing through-date means the from-date
patients$arm <- factor(patients$group, 0:1, c("usual care", "new drug"))

# reticulate turns an R Date into a Python object, and some versions fail on NA. Text is safe.
dates_as_text <- function(frame) {
  dated <- vapply(frame, inherits, logical(1), "Date")
  frame[dated] <- lapply(frame[dated], format)
  frame
}

# Going by JSON gives plain R columns with NA, whatever the versions of reticulate and pandas.
as_r_frame <- function(result) {
  json <- py_call(py_call(py_get_attr(result, "to_frame"))$to_json, orient = "records", double_precision = 15L)
  jsonlite::fromJSON(py_to_r(json))
}

cohort <- fc$Cohort$from_claims(
  fc$Claims(dates_as_text(claims), start = "start", stop = "stop", cost = "cost"),
  dates_as_text(patients),
  horizon = "5y", id = "id", entry = "entry", death = "death", end = "2019-12-31"
)
medians <- as_r_frame(fc$quantile(cohort, by = "arm"))
means <- as_r_frame(fc$mean_cost(cohort, by = "arm", interval = "bootstrap-t", n_resamples = 200, rng = 1))

stopifnot(
  is.data.frame(medians),
  identical(medians$group[1:2], levels(patients$arm)), # the factor's first level is the reference
  is.numeric(means$estimate)
)
print(medians[c("estimand", "group", "estimate", "lower", "upper", "p_value")])
print(means[c("estimand", "group", "estimate", "lower", "upper", "p_value")])
