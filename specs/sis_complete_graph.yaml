# Everyone starts infectious, and one look at time T gives both rates (Bu and Xue 2020).
# X are infectious now; V are those among them who have never recovered.
name: sis_complete_graph
description: The SIS model on a complete graph, of Bu and Xue
population: 1000
compartments: {X: N, V: N}
parameters:
  lambda: 2                          # the infection rate
  theta: 1                           # the recovery rate
transitions:
  first_recovery: {change: {X: -1, V: -1}, rate: theta * V}
  later_recovery: {change: {X: -1}, rate: theta * (X - V)}
  infection: {change: {X: 1}, rate: lambda * X * (N - X) / N}
