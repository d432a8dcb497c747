"""A spec, through the reader. Its tables are held in memory, so that no input opens a file."""

import re

from epispec.errors import InputError
from epispec.spec.reader import read_spec
from epispec.spec.structure import SCHEMA_FILE
from epispec.spec.types import Spec
from epispec.support.bundled import BUNDLED
from epispec.support.files import decode

_TABLE_MARK = "\n#table\n"  # what follows it is the file own.csv
_TABLES = {"wide.csv": ",x,y\nx,1,2\ny,3,4\n", "input.csv": "date,c\n2024-01-01,1\n2024-02-01,0.5\n"}
_STRATIFIED = """strata: {g: [x, y]}
constants:
  C[g, g]: {file: wide.csv}
  w[g]: {file: own.csv, column: w}
compartments:
  S[g]: {x: 90, y: 50}
  I[g]: [1, 2]
stages: {I: 2}
infected: [I]
outputs: [f]
parameters:
  b[g]: {value: [1, 2], bounds: [0, inf]}
definitions:
  f[a in g]: b[a] * sum(C[a, c] * I[c] for c in g) / N
transitions:
  hit[a in g]: {from: "S[a]", to: "I[a]", per_capita: "f[a]"}
  move: {from: "I[x]", to: "I[y]", per_capita: "w[x]", any_stage: true}
  end[a in g]: {from: "I[a]", per_capita: 1}
events:
  - {at: 3, from: I, to: S, fraction: 0.5}
  - {at: 4, set: {"I[a in g]": "I[a] + 1"}}
observations:
  seen: {distribution: binomial, size: incidence(hit), probability: 0.5, period: 7}
#table
g,w
x,1
y,2
"""
_INFLUENCED = """time: {unit: week, start: 2024-01-01}
population: 500
compartments: {S: N - 5, I: 5}
parameters: {beta: 0.4, sigma: 1/5}
inputs:
  u: {times: [2024-01-01, 9], values: [1, 0.6], interpolation: linear}
  v: {file: own.csv, column: c}
noise: {beta: sigma}
definitions:
  R0: beta / sigma
  k: max(u, v) if 1 < t < 5 else mod(t, 2)
events:
  - {at: 2024-01-20, from: S, fraction: 0.2}
transitions:
  hit: {from: S, to: I, rate: k * beta * S * I / N}
  pair: {change: {I: -2, S: 1}, rate: I * (I - 1)}
observations:
  y: {distribution: normal, mean: cumulative(hit), sd: sigma}
#table
date,c
2024-01-01,1
2024-02-01,0.5
"""
_REPORTED = """time: {start: 2024-01-01}
strata: {g: [x, y]}
population: 500
compartments:
  S[g]: 250 - seed[g]
  I[g]: seed[g]
stages: {I: 2}
infected: [I]
outputs: [Rt]
parameters: {beta: 0.4, s: 0.1}
constants:
  m[g]: [4, 5]
latent:
  x: {sd: s, drift: -x / 30, start: 0.1}
  z[g]: {start_sd: 0.5}
definitions:
  seed[g]: 5 * exp(z[g])
  season: 1 + 0.2 * cos(2 * pi * day_of_year / 365)
events:
  - {at: 3, every: 7, until: 2024-03-01, from: S, fraction: 0.1}
transitions:
  hit[g]: {from: "S[g]", to: "I[g]", per_capita: beta * exp(x) * season * I / N}
  end[g]: {from: "I[g]", per_capita: 0.3}
observations:
  cases[g]:
    distribution: poisson
    mean: incidence(hit[g])
    delay: {mean: "m[g]", sd: 3, past_growth: 0.05}
    weekday: true
    outliers: 0.01
  ended: {distribution: exact, value: cumulative(end), delay: {mean: 2, stages: 2}}
"""

SEEDS = [re.sub(rb" *#.*", b"", path.read_bytes()) for path in sorted(BUNDLED.glob("*.yaml"))]
SEEDS += [_STRATIFIED.encode(), _INFLUENCED.encode(), _REPORTED.encode()]
WORDS = sorted(set(re.findall(r'"(\w+)"', SCHEMA_FILE.read_text(encoding="utf-8"))))
WORDS += ["[]", "{}", "~", "[1, 2]", "[[1]]", "{a: 1}", "{file: wide.csv}", "{file: [1]}", "&a 1", "*a", '"\\ud800"']
WORDS += ['"\\0"', '"\\UFFFFFFFF"', "t", "N", "pi", "(S > 1)", "(not t)", "(1 if I else 0)", "(S - S)", "log(I)"]
WORDS += ["floor(S)", "abs(I)", "sqrt(-I)", "mod(S, 0)", "exp(N)", "min(S, t)", "since_previous", *_TABLES]
WORDS += ["day_of_year", "Rt"]


def read(data: bytes) -> Spec:
    text, _, own = decode(data, "fuzzed.yaml").partition(_TABLE_MARK)
    tables = {**_TABLES, "own.csv": own}

    def opener(name: str) -> tuple[str, str]:
        if name not in tables:
            raise InputError("E001", "there is no such file", "Check the path.")
        return name, tables[name]

    return read_spec(text, "fuzzed.yaml", opener)


def run(data: bytes) -> None:
    read(data)
