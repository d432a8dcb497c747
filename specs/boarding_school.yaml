# Influenza in an English boarding school (BMJ 1978, 1:578; as read off by De Vries et al. 2006).
# Only the boys in bed were counted:  epispec fit boarding_school boarding_school.csv
name: boarding_school
description: Influenza in a boarding school, 1978
time: {unit: day, start: 1978-01-21}   # the date at which the initial counts hold
compartments: {S: 762, I: 1, R: 0}
parameters:
  beta: 1.7
  gamma: 0.45
definitions:
  R0: beta / gamma
transitions:
  infection: {from: S, to: I, rate: beta * S * I / N}
  removal: {from: I, to: R, per_capita: gamma}
observations:                          # how the table's columns arise
  in_bed: {distribution: poisson, mean: I}
