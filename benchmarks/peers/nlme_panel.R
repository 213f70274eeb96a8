# A random intercept with continuous-time AR(1) errors, by nlme. Usage: Rscript nlme_panel.R FILE
suppressMessages(library(nlme))
panel <- read.csv(commandArgs(trailingOnly = TRUE)[1])
fit <- lme(y ~ dose + time + group, random = ~ 1 | id, correlation = corCAR1(form = ~ time | id),
           data = panel, method = "ML")
cat(fixef(fit)[["dose"]], logLik(fit), "\n")
