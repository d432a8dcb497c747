# Three age groups that mix by a contact matrix. The numbers are made up, for illustration.
name: age_seir
description: An age-structured SEIR with a two-stage latent period
time: {unit: day}
strata:
  age: [child, adult, senior]
constants:
  size[age]: [20000, 60000, 20000]
  # Daily contacts of one person in the row's group with the column's. Or: {file: contacts.csv}
  C[age, age]:
    - [8, 5.1, 0.5]
    - [1.7, 8, 0.8]
    - [0.5, 2.4, 2]
compartments:
  S[a in age]: size[a] - 20
  E[age]: 0
  I[age]: 20
  R[age]: 0
stages: {E: 2}                       # an Erlang stay with the same mean; `E` is the sum of its stages
infected: [E, I]                     # gives R0, from the next-generation matrix
parameters:
  beta: {value: 0.04, bounds: [0, 1]}   # the chance that a contact infects
  gamma: 1/4
  rho: {value: 0.3, bounds: [0, 1]}     # the share of onsets that are reported
definitions:
  sigma: 1/3
  force[a in age]: beta * sum(C[a, b] * I[b] / size[b] for b in age)
transitions:
  infection[a in age]:
    from: S[a]
    to: E[a]
    per_capita: force[a]
  onset[a in age]:
    from: E[a]
    to: I[a]
    per_capita: sigma
  removal[a in age]:
    from: I[a]
    to: R[a]
    per_capita: gamma
observations:
  cases[a in age]:
    distribution: poisson
    mean: rho * incidence(onset[a])
