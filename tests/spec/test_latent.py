"""What `check` and `--set` say of latent quantities, delays, weekdays, outliers and repeating events."""

import pytest
from support import SIR, faults, model, refused

import epispec

STRATA = "strata: {g: [a, b]}\nconstants: {'m[g]': [2, 6], c: 2}\n"


def latent(text):
    return f"{SIR}latent: {{{text}}}"


def seen(text, distribution="poisson, mean"):
    return f"{SIR}{STRATA}observations:\n  cases: {{distribution: {distribution}: incidence(removal), {text}}}\n"


def event(text):
    return f"{SIR}events: [{{{text}, set: {{I: 5}}}}]"


def wide(labels, transitions, stages, rest=""):
    """Each transition has a cell for each label, and one of them has a delay."""
    return (
        f"strata: {{g: {list(map(str, range(labels)))}}}\ncompartments: {{'I[g]': 1}}\n{rest}\ntransitions:\n"
        + "".join(f"  e{at}[g]: {{from: 'I[g]', per_capita: 1}}\n" for at in range(transitions))
        + f"observations:\n  y[g]: {{distribution: poisson, mean: 'incidence(e0[g])', delay: {{mean: 1, {stages}}}}}"
    )


CASES = [
    (latent("x: {sd: -1}"), "E129", "the sd of 'x' is -1"),
    (latent("x: {sd: sqrt(-beta)}"), "E129", "the sd of 'x' is not a number"),
    (latent("x: {start_sd: -beta}"), "E129", "the start_sd of 'x' is -0.5"),
    (latent("x: {start_sd: log(-beta)}"), "E129", "is not a number"),
    (latent("x: {drift: 1 / x}"), "E129", "the drift of 'x' is inf"),
    (latent("x: {start: t}"), "E126", "depends on 't'"),
    (latent("x: {start: x}"), "E124", "x(0) -> x(0)"),
    (latent("x: {start: y}, y: {start_sd: x}"), "E124", "circular"),
    (latent("x: {start: I}").replace("I: 10", "I: 10 * exp(x)"), "E124", "circular"),
    (latent("x: {start: N}").replace("I: 10", "I: 10 * exp(x)"), "E124", "population"),
    (latent("x: {sd: 1}") + "\npopulation: 1000 + x", "E126", "depends on 'x'"),
    (latent("x: {sd: 1}") + "\nevents: [{at: x, set: {I: 1}}]", "E126", "depends on 'x'"),
    (latent("x: {sd: 1}") + "\nevents: [{at: 1, set: {x: 1}}]", "E152", "compartments only"),
    (latent("x: {sd: 1}") + "\nnoise: {x: 1}", "E153", "'x' is not one"),
    (latent("x: {sd: 1}") + "\nstages: {x: 2}", "E122", "not a compartment"),
    (latent("x: {sd: 1}") + "\noutputs: [x]", "E122", "a column already"),
    (latent("x: {sd: y}"), "E122", "'y' is not declared"),
    (latent("x: {drift: incidence(removal)}"), "E160", "only in an observation"),
    (latent("x: {sigma: 1}"), "E104", "'sigma' is not a key"),
    (latent("x: {sd: }"), "E106", "'sd' is empty"),
    (latent("x: {sd: ''}"), "E110", ""),
    (latent("x: {sd: [1, 2]}"), "E106", "must be a number or text"),
    (latent("x: "), "E106", "'x' is empty"),
    (latent("x: 0.1"), "E106", "must be a mapping"),
    (SIR + "latent: [x]", "E106", "must be a mapping"),
    (latent("'x[age]': {sd: 1}"), "E140", "not a stratum"),
    (latent("I: {sd: 1}"), "E121", "already a compartment"),
    (latent("beta: {sd: 1}"), "E121", "already a parameter"),
    (latent("removal: {sd: 1}"), "E121", "the same column"),
    (latent("time: {sd: 1}"), "E120", "heads a column"),
    (latent("t: {sd: 1}"), "E120", "is the time"),
    (SIR + "outputs: [Rt]", "E122", "needs 'infected'"),
    (SIR.replace("removal", "Rt") + "infected: [I]\noutputs: [Rt]", "E121", "the same column"),
    (seen("delay: {mean: 5}"), "E161", "exactly one of"),
    (seen("delay: {mean: 5, sd: 3, stages: 2}"), "E161", "exactly one of"),
    (seen("delay: 5"), "E106", "must be a mapping"),
    (seen("delay: {}"), "E105", "has no 'mean'"),
    (seen("delay: {mean: 5, stages: 101}"), "E106", "cannot be 101"),
    (seen("delay: {mean: 0, stages: 2}"), "E129", "the mean delay of 'cases' is 0"),
    (seen("delay: {mean: 0, stages: 2, past_growth: 0}"), "E129", "the mean delay of 'cases' is 0"),
    (seen("delay: {mean: -beta, sd: 2}"), "E129", "the mean delay of 'cases' is -0.5"),
    (seen("delay: {mean: 5, sd: 9}"), "E161", "an sd from 0.5 to 5"),
    (seen("delay: {mean: 5, sd: -c}"), "E161", "an sd near -2"),
    (seen("delay: {mean: 5, sd: beta}"), "E161", "cannot be worked out"),
    (seen("delay: {mean: I, sd: 2}"), "E161", "cannot be worked out"),
    (seen("delay: {mean: 4, stages: 2, past_growth: -0.5}"), "E129", "Raise past_growth"),
    (seen("delay: {mean: 'm[g]', stages: 2}").replace("cases:", "cases[g]:"), "E161", "differs by g"),
    (seen("delay: {mean: 5, sd: 3}").replace("incidence(removal)", "I"), "E161", "no events to delay"),
    (wide(100, 1, "stages: 50"), "E102", "5,000 compartments"),
    (wide(100, 30, "stages: 30"), "E102", "5,000 transitions"),
    (wide(100, 1, "stages: 30", "stages: {I: 30}"), "E102", "5,000 compartments"),
    (seen("weekday: 1"), "E106", "true, false"),
    (seen("weekday: true", "exact, value"), "E160", "has no 'weekday'"),
    (seen("weekday: true") + "time: {unit: generation}", "E204", "the unit 'generation'"),
    (seen("weekday: true").replace("c: 2", "cases_weekday: 2"), "E121", "has that name already"),
    (seen("outliers: 1"), "E129", "'outliers' of 'cases' is 1"),
    (seen("outliers: 0.1", "exact, value"), "E160", "has no 'outliers'"),
    (SIR.replace("I: 10", "I: day_of_year"), "E126", "depends on 't'"),
    (event("at: 1, every: 0"), "E129", "'every' of event 1 is 0"),
    (event("at: 1, every: I - 20"), "E129", "'every' of event 1 is -10"),
    (event("at: 1, every: t"), "E126", "depends on 't'"),
    (event("at: 1, every: 2020-01-05") + "\ntime: {start: 2020-01-01}", "E152", "not a date"),
    (event("at: 1, until: 5"), "E152", "Add 'every'"),
    (event("at: 3, every: 1, until: 2"), "E152", "ends before it begins"),
    (event("at: -3, every: 1, until: -1"), "E152", "from 0 on"),
    (event("at: 3, every: 1, until: log(-beta)"), "E129", "'until' of event 1 is not a number"),
    (event("at: 3, every: 1, until: 2020-01-05"), "E204", "is a date"),
]


@pytest.mark.parametrize(("text", "code", "words"), CASES, ids=[own[2] for own in CASES])
def test_a_fault_has_a_place_a_cause_and_a_remedy(text, code, words):
    fault = faults(text)[0]
    assert fault.code == code and words in f"{fault.message} {fault.hint}" and fault.place.line and fault.hint


@pytest.mark.parametrize(
    "text",
    [
        SIR + "latent:",
        latent("x: {}"),
        latent("Rt: {sd: 1}, day_of_year: {drift: 1}, pi: {sd: pi}") + "\ninfected: [I]",
        seen("weekday: false", "exact, value"),
        seen("weekday: if_daily") + "time: {unit: generation}",
    ],
)
def test_these_are_sound(text):
    assert not faults(text)


def test_a_day_of_year_of_the_users_own_needs_no_date():
    loaded = model(SIR.replace("R0: beta / gamma", "day_of_year: t + 5") + "outputs: [day_of_year]")
    assert epispec.simulate(loaded, times=[2], method="ode").columns["day_of_year"] == 7
    seen = "observations: {y: {distribution: poisson, mean: day_of_year, weekday: if_daily}}"
    loaded = model(SIR.replace("R0: beta / gamma", "day_of_year: t + 5") + seen)
    assert "y" in epispec.simulate(loaded, times=[2], observe=True).columns


@pytest.mark.parametrize(
    ("delay", "stages"),
    [("mean: 'm[b]', sd: 2", 9), ("mean: 6, sd: 'm[a]'", 9), ("mean: m, sd: 2 * c", 4), ("mean: 1 / gamma, sd: 3", 2)],
)
def test_the_sd_picks_the_stages(delay, stages):
    assert len(model(seen(f"delay: {{{delay}}}")).compartments) == 3 + stages


def test_values_that_are_set_are_checked():
    loaded = model(
        seen("delay: {mean: d, sd: c, past_growth: r}, outliers: o, weekday: true").replace(
            "c: 2", "c: 2, d: 4, r: 0, o: 0, s: 1, z: 0, gap: 7, last: 9"
        )
        + "latent: {x: {sd: s, start_sd: z}}\nevents: [{at: 1, every: gap, until: sqrt(last), set: {I: 5}}]"
    )
    for name, value, words in [
        ("s", -1, "the sd of 'x' is -1"),
        ("z", -1, "the start_sd of 'x' is -1"),
        ("d", 0, "the mean delay of 'cases' is 0"),
        ("c", 1, "c picks the number of stages"),
        ("r", -2, "Raise past_growth"),
        ("o", 1, "'outliers' of 'cases' is 1"),
        ("gap", 0, "'every' of event 1 is 0"),
        ("last", -1, "'until' of event 1 is not a number"),
        ("cases_weekday", 0, "0 on every day"),
    ]:
        with refused("E202", words):
            epispec.simulate(loaded, until=1, parameters={name: value})
