"""--as-of, what was known on a day, and the revisions that are still to come."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import REPORTED, assert_mean, model, refused, shared, write

from epispec.data.reading import Sources
from epispec.data.series import Counts
from epispec.data.table_options import TableOptions
from epispec.estimators.problem import Problem
from epispec.filters.log_kalman import LogKalmanFilter

VERSIONS = """as_of,place,date,cases
2024-01-13,a,2023-12-30,8
2024-01-13,a,2024-01-06,10
2024-01-13,b,2024-01-06,20
2024-01-20 18:00,a,2024-01-06,14
2024-01-20 18:00,a,2024-01-13,11
2024-01-20 18:00,a,2024-01-13,11
2024-01-20 18:00,b,2024-01-06,
2024-01-20 18:00,b,2024-01-13,25
"""
DAILY = [0.15, 0.4, 0.6, 0.75, 0.85, 0.92, 0.97]


def read(spec, data, known_on=None, **options):
    return Sources(spec, data, TableOptions.read({"by": "place", "as_of": "as_of"} | options)).read(known_on)


def cases(counts):
    return {own.label: np.nan_to_num(own.values[:, 0], nan=-1).tolist() for own in counts.series}


def test_the_latest_version_is_read_and_a_blank_withdraws_a_value():
    spec, table = model(REPORTED), write("t.csv", VERSIONS)
    assert cases(read(spec, table)) == cases(read(spec, table, "2024-01-20")) == {"a": [8, 14, 11], "b": [-1, 25]}
    first = read(spec, table, "2024-01-19")
    assert cases(first) == {"a": [8, 10], "b": [20]} and "only one version" in first.notes[0]
    with refused("E402", "no row was known by 2024-01-12"):
        read(spec, table, "2024-01-12")
    renamed = write("t.csv", VERSIONS.replace("date", "ending").replace("as_of", "date"))
    assert cases(read(spec, renamed, as_of="date", by=None, where={"place": "a"})) == {"": [8, 14, 11]}
    wide = write("t.csv", "place,as_of,2024-01-06,2024-01-13\na,2024-01-13,10,\na,2024-01-20,14,11")
    assert (cases(read(spec, wide)), cases(read(spec, wide, "2024-01-13"))) == ({"a": [14, 11]}, {"a": [10, -1]})


def test_versions_that_are_unclear_are_refused():
    spec = model(REPORTED)
    for row, code in (
        ("2024-01-13,b,2024-01-06,21", "E426"),
        ("later,b,2024-01-06,2", "E403"),
        (",b,2024-01-06,2", "E403"),
    ):
        counts = read(spec, write("t.csv", VERSIONS + row))
        assert (list(cases(counts)), counts.left_out["b"].code) == (["a"], code)
    with refused("E426", '--by "place"'):
        read(spec, write("t.csv", VERSIONS), by=None)
    with refused("E425", "--sum"):
        read(spec, "t.csv", sum=True)
    with refused("E425", "holds dates"):
        read(spec, write("t.csv", "as_of,place,time,cases\n2024-01-13,a,1,3"))


def everything(counts):
    series = [(own.label, own.times, own.values, own.origin, own.begins, own.revisions) for own in counts.series]
    return repr((series, counts.notes, counts.left_out, counts.revisions))


def test_nothing_that_is_published_later_changes_what_was_known():
    spec = model(REPORTED)
    before = everything(read(spec, write("t.csv", VERSIONS), "2024-01-20"))
    cells = (
        ["2024-01-21", "2024-03-01"],
        ["a", "b", "new", ""],
        ["2023-01-01", "2024-01-06", "2024-01-09", "2024-02-03", "13/01/2024", "never", ""],
        ["0", "-4", "0.5", "1e200", "<5", '"1,234"', ""],
    )

    @settings(max_examples=25)
    @given(st.lists(st.tuples(*map(st.sampled_from, cells)).map(",".join), min_size=1, max_size=12))
    def check(rows):
        assert everything(read(spec, write("t.csv", VERSIONS + "\n".join(rows)), "2024-01-20")) == before

    check()


def test_without_versions_the_rows_are_cut_by_the_end_of_their_period():
    spec, plain = model(REPORTED), {"as_of": None, "by": None}
    table = write("t.csv", "week_start,cases\n2024-01-01,3\n2024-01-08,4\n2024-01-15,<5\n2024-01-17,1\n2024-01-17,1")
    assert cases(read(spec, table, "2024-01-16", **plain)) == {"": [3, 4]}
    listed = write("t.csv", "onset\n2024-03-01\n2024-03-02\n2024-03-09")
    for origin in ("2024-03-04", 4):
        assert cases(read(spec, listed, origin, count={"cases": "onset"}, **plain)) == {"": [1, 1, 0, 0]}
    (log,) = read(spec, write("t.csv", "time,transition\n1,infection\n3,removal"), 2, **plain).histories
    assert (log.times.tolist(), log.until) == ([1], 2)


def snapshots(random, finals, shares, versions, sd=0.0, own=0.0):
    """Of `finals[place, row]`. The share known at each age is raised to a power that varies by row."""
    powers = np.exp(own + random.normal(0, sd, finals.shape))
    known = random.multinomial(finals, np.diff(np.append(shares, 1) ** powers[..., None], prepend=0)).cumsum(axis=2)
    place, issue, row = np.indices((len(finals), *[finals.shape[1]] * 2)).reshape(3, -1)
    values = known[place, row, np.clip(issue - row, 0, len(shares))]
    frame = pd.DataFrame({"place": place, "as_of": issue + 1, "time": row + 1, "cases": values})
    return frame[(row <= issue) & (issue >= finals.shape[1] - versions)]


def newest(counts):
    return np.array([own.revisions["cases"][-1] for own in counts.series]).T


def test_a_single_daily_series_learns_its_shares_also_from_totals():
    spec, random = model(REPORTED), np.random.default_rng(1)
    table = snapshots(random, np.full((1, 60), 2000), DAILY, 30)
    (series,) = read(spec, table.drop(columns="place"), by=None).series
    np.testing.assert_allclose(series.revisions["cases"][::-1, 0], DAILY + [1] * 53, atol=0.01)  # 4 standard errors
    totals = table.assign(cases=table.groupby("as_of")["cases"].cumsum())
    np.testing.assert_allclose(
        read(spec, totals, cumulative="cases").series[0].revisions["cases"], series.revisions["cases"]
    )
    assert series.rows(series.times < 60).revisions["cases"][-1, 0] == pytest.approx(0.4, abs=0.01)
    assert "cases" not in read(spec, table, until=50).series[0].revisions
    changes = table[table.sort_values("as_of").groupby("time")["cases"].diff().ne(0).reindex(table.index)]
    assert read(spec, changes).revisions == read(spec, table).revisions
    assert "exact counts are taken as final" in read(spec, table.rename(columns={"cases": "infection"})).notes[0]


def test_places_keep_their_own_bias_and_a_rewrite_or_a_slip_does_not_spoil_it():
    spec, own = model(REPORTED), np.repeat([[0], [np.log(3)]], 6, axis=0)
    table = snapshots(
        np.random.default_rng(1), np.full((12, 40), 1000) * (np.arange(12) != 2)[:, None], [0.9], 20, own=own
    )
    table.loc[(table["place"] == 0) & (table["as_of"] >= 38), "cases"] *= 2
    table.loc[(table["place"] == 1) & (table["as_of"] == 30) & (table["time"] == 30), "cases"] *= 1000
    share, variance = newest(read(spec, table))
    np.testing.assert_allclose(share[[0, 3, 4, 5]], 0.9, atol=0.03)
    np.testing.assert_allclose(share[6:], 0.729, atol=0.03)
    assert 0.729 < share[2] < 0.9 and share[1] < 1 and variance[1] > 5 * variance[3]


def test_a_late_correction_or_a_wrong_date_leaves_the_allowance():
    spec, table = model(REPORTED), snapshots(np.random.default_rng(1), np.full((3, 20), 5000), [0.8], 10)
    table[["as_of", "time"]] = 7 * table[["as_of", "time"]] + [2, 0]
    for issue, kept in ((146, 3), (5000, 2)):
        late = pd.concat([table, pd.DataFrame({"place": [2], "as_of": issue, "time": 7, "cases": 5001})])
        shares = [own.revisions["cases"][-1, 0] for own in read(spec, late).series[:kept]]
        np.testing.assert_allclose(shares, 0.8, atol=0.01)


@pytest.mark.long
def test_the_present_state_is_unbiased_and_covered():
    spec = model("""
        compartments: {A: 0}
        transitions: {never: {to: A, rate: 0}}
        parameters: {wander: 0.1}
        latent: {x: {sd: wander}}
        observations: {cases: {distribution: poisson, mean: 200 * exp(x)}}
    """)
    random = np.random.default_rng(1)
    x = random.normal(0, 0.1, (150, 24)).cumsum(axis=1)
    scores = []
    for series in read(spec, snapshots(random, random.poisson(200 * np.exp(x)), [0.25, 0.6, 0.9], 12, 0.15)).series:
        schedule = Problem(spec, Counts((series,)), np.ones(1, bool)).schedule
        ((mean, covariance),) = LogKalmanFilter(spec, schedule).last_moments(spec.theta[None])
        scores.append((mean[1] - x[int(series.label), -1]) / np.sqrt(covariance[1, 1]))
    assert_mean(scores, 0, 1)
    assert_mean(np.square(scores), 1, np.sqrt(2))


@pytest.mark.long
def test_on_a_real_season_the_allowance_predicts_no_worse_than_the_first_reports():
    options = TableOptions.read({"by": "location", "as_of": "as_of", "column": {"cases": "value"}})
    sources, errors = Sources(model(REPORTED), shared("flusight_2023/vintages.csv"), options), []
    finals = sources.read().series
    for origin in pd.read_csv(shared("flusight_2023/rounds.csv"))["reference_date"][1:-4]:
        for own, final in zip(sources.read(origin).series, finals, strict=True):
            share = own.revisions["cases"][-1, 0] if own.revisions else 1
            errors.append(
                np.log1p(own.values[-1, 0] / np.array([1, share])) - np.log1p(final.values[len(own.times) - 1])
            )
    raw, allowed = np.square(errors).T
    assert allowed.mean() - raw.mean() < 2 * np.std(allowed - raw) / np.sqrt(len(raw))
