# Writes inputs/clean.csv in the formats of statistical packages. Needs haven and bit64.
# From the repository root: LC_ALL=C.UTF-8 Rscript tests/data/formats/write.R
library(haven)
setwd("tests/data/formats")
trial <- read.csv("../inputs/clean.csv", encoding = "UTF-8")

write_xpt(trial, "clean.xpt", version = 5)
write_sas(trial, "clean.sas7bdat")
write_dta(trial, "clean.dta")
write_sav(trial, "clean.sav")
write_sav(trial, "clean.zsav", compress = "zsav")
saveRDS(trial, "clean.rds")
save(trial, file = "clean.rda")
write.table(trial, "write_table.txt")
write.table(trial, "write_table_comma.csv", sep = ",")
write.csv2(trial, "write_csv2.csv")

visits <- data.frame(id = 1:3, week = c(0, 6, 12))
seed <- 1
save(visits, trial, seed, file = "several.RData", compress = "xz")
saveRDS(as.matrix(visits), "matrix.rds")
saveRDS(list(visits = visits, trial = trial), "list.rds", version = 2)
saveRDS(cbind(trial, age = rev(trial$age)), "two_ages.rds")

# The rest have two more patients, without an outcome or without an arm.
trial <- trial[c(1:60, 1, 2), ]
trial$score[61] <- NA
trial$arm[62] <- NA

typed <- tibble::as_tibble(trial)
typed$arm <- factor(typed$arm, c("Placebo", "Unused", "Drug"))
typed$site <- iconv(typed$site, "UTF-8", "latin1")
typed$smoker <- typed$smoker == "Yes"
typed$age <- bit64::as.integer64(replace(typed$age, 62, NA))
typed$seen <- as.Date("2020-01-01") + 1:62
typed$entered <- as.POSIXct("2020-01-01", tz = "UTC") + 1:62
typed$baseline <- scale(typed$baseline)
typed$visits <- as.list(1:62)
saveRDS(typed, "typed.rds")

coded <- trial
coded$arm <- labelled(as.numeric(match(trial$arm, c("Placebo", "Drug"))), c(Placebo = 1, Drug = 2))
coded$smoker <- labelled(as.integer(trial$smoker == "Yes"), c(No = 0L, Yes = 1L))
saveRDS(coded, "labelled.rds")
coded$score[61] <- tagged_na("a")
write_dta(coded, "labelled.dta")
coded$score <- labelled_spss(replace(trial$score, 61, -99), c(Refused = -99), na_values = -99)
write_sav(coded, "labelled.sav")
saveRDS(coded, "labelled_spss.rds")
