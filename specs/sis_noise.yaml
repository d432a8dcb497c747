# An SIS model whose transmission rate fluctuates (Pan, Gray, Greenhalgh and Mao 2014).
# Simulate it with --method sde. N is in millions, so counts need not be whole.
name: sis_noise
description: The SIS model with environmental noise, of Pan et al.
time: {unit: year}
population: 100
constants:
  I0: 10
compartments:
  S: N - I0
  I: I0
parameters:                          # without bounds, as in the paper's regression
  beta: {value: 0.5, bounds: [-inf, inf]}
  eta: {value: 45, bounds: [-inf, inf]}   # death plus recovery: the data show only their sum
  sigma: 0.03
noise:
  beta: sigma                        # beta dt becomes beta dt + sigma dB
transitions:
  infection: {from: S, to: I, rate: beta * S * I}
  recovery: {from: I, to: S, per_capita: eta}
