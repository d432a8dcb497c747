"""`score`, against calculations by hand, and on tables with every kind of flaw."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import cli, cli_json, drawn, refused, warned, write

import epispec
from epispec.inference.scoring.rules import weighted_interval_score

LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
TRUTH = pd.DataFrame(
    {"date": ["2024-01-06", "2024-01-13"] * 2, "location": ["01", "01", "NA", "NA"], "value": [12, 40, 8, 0]}
)


def forecast(location="01", horizon=0, values=(2, 8, 10, 14, 30), levels=LEVELS, target="flu"):
    end = str(np.datetime64("2024-01-06") + 7 * horizon)
    task = {"reference_date": "2024-01-06", "target": target, "horizon": horizon, "target_end_date": end}
    return pd.DataFrame(
        {**task, "location": location, "output_type": "quantile", "output_type_id": levels, "value": values}
    )


def three():
    return pd.concat([forecast(), forecast(horizon=1), forecast("NA")], ignore_index=True)


def wis(*arguments, **options):
    return epispec.score(*arguments, **options).each["wis"].tolist()


# The pinball losses of the quantiles 2, 8, 10, 14 and 30, doubled and averaged.
AT_12 = 2 * (0.025 * 10 + 0.25 * 4 + 0.5 * 2 + 0.25 * 2 + 0.025 * 18) / 5  # 1.28
AT_40 = 2 * (0.025 * 38 + 0.25 * 32 + 0.5 * 30 + 0.75 * 26 + 0.975 * 10) / 5  # 21.28
AT_8 = 2 * (0.025 * 6 + 0.25 * 0 + 0.5 * 2 + 0.25 * 6 + 0.025 * 22) / 5  # 1.28
BY_HAND = pytest.approx([AT_12, AT_40, AT_8])


def test_the_scores_are_those_worked_out_by_hand():
    scores, ln = epispec.score(three(), TRUTH), math.log
    assert scores.each["wis"].tolist() == BY_HAND and scores.warnings == []
    on_logs = 0.025 * ln(13 / 3) + 0.25 * ln(13 / 9) + 0.5 * ln(13 / 11) + 0.25 * ln(15 / 13) + 0.025 * ln(31 / 13)
    assert scores.each["wis_log"][0] == pytest.approx(2 * on_logs / 5)
    overall = scores.overall.loc[0, ["targets", "wis", "ae_median", "coverage_50", "coverage_95"]]
    assert overall.tolist() == pytest.approx([3, 23.84 / 3, (2 + 30 + 2) / 3, 2 / 3, 2 / 3])  # 8 is an end, and held
    assert dict(scores.by_horizon[["horizon", "wis"]].values) == pytest.approx({0: 1.28, 1: 21.28})
    assert dict(scores.by_location[["location", "wis"]].values) == pytest.approx({"01": 11.28, "NA": 1.28})
    assert drawn(scores.plot().axes[0], " flu") == pytest.approx(scores.by_horizon["wis_log"])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.floats(0, 1e4), min_size=7, max_size=7), st.floats(0, 1e4))
def test_the_score_is_the_interval_form_of_bracher_et_al(quantiles, y):
    q, total = sorted(quantiles), 0
    for at, alpha in enumerate([0.02, 0.2, 0.5]):
        lower, upper = q[at], q[-1 - at]
        total += alpha / 2 * (upper - lower + 2 / alpha * (max(lower - y, 0) + max(y - upper, 0)))
    found = weighted_interval_score(np.array([0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99]), np.array([q]), np.array([y]))
    assert found[0] == pytest.approx((abs(y - q[3]) / 2 + total) / 3.5, abs=1e-9)


@pytest.mark.parametrize(
    ("bad", "truth", "reason"),
    [
        (forecast("x"), [], "no truth yet"),
        (forecast("x", values=(2, 9, 8, 14, 30)), [5], "quantiles that fall as the level rises"),
        (pd.concat([forecast("x"), forecast("x", values=(2, 8, 11, 14, 30))]), [5], "two values for one level"),
        (forecast("x")[1:], [5], "a missing level"),
        (forecast("x", values=(2, 8, "#DIV/0!", 14, 30)), [5], "a missing level"),
        (forecast("x", values=(-2, 8, 10, 14, 30)), [5], "a negative quantile"),
        (forecast("x"), [5, 6], "two values of the truth"),
        (forecast("x"), [-5], "a negative truth"),
    ],
)
def test_a_bad_place_is_named_and_costs_the_others_nothing(bad, truth, reason):
    more = [pd.DataFrame({"date": "2024-01-06", "location": "x", "value": truth})] * bool(truth)
    scores = epispec.score(pd.concat([three(), bad]), pd.concat([TRUTH, *more]))
    assert scores.each["wis"].tolist() == BY_HAND
    assert scores.left_out[["location", "reason"]].values.tolist() == [["x", reason]]
    assert warned(scores, "1 of 4", reason, "'x'", "2024-01-06") and reason in str(scores)


def test_a_row_with_a_mistyped_date_is_left_out_alone():
    mistyped = pd.concat([three(), forecast("x").assign(target_end_date="2024-13-06")])
    scores = epispec.score(mistyped, pd.concat([TRUTH[:1].assign(date="soon"), TRUTH]))
    assert scores.each["wis"].tolist() == BY_HAND and warned(scores, "line 1.", "'soon'")
    assert warned(scores, "lines 16, 17, 18, 19 and 20", "'2024-13-06'")
    with refused("E403", "'2024-13-06'"):
        epispec.score(mistyped[15:], TRUTH)


def test_with_no_truth_at_all_the_error_says_what_the_truth_has():
    with refused("E436", "no truth yet", "runs from 2024-01-06 to 2024-01-13"):
        epispec.score(forecast(horizon=5), TRUTH)
    with refused("E436", "no location '1', but it has '01'"):
        epispec.score(forecast(1), TRUTH)
    with refused("E432", "lack reference_date"):
        epispec.score(TRUTH, three())


def test_another_teams_file_has_other_rows_and_noisy_levels():
    rates = forecast(values=[0.4, 0.6], levels=["up", "down"], target="trend").assign(output_type="pmf")
    noisy = three().assign(output_type_id=np.array(LEVELS * 3) + 1e-16)
    table = pd.concat([noisy, rates, forecast()[:1]]).sample(frac=1, random_state=1)
    table.rename(columns={"reference_date": "origin_date"}).drop(columns="target_end_date").to_csv("f.csv", index=False)
    scores = epispec.score("f.csv", TRUTH)
    assert scores.each["wis"].tolist() == BY_HAND
    assert warned(scores, "'pmf'") and warned(scores, "count once", "'01'") and warned(scores, "7 days")


def test_the_truth_may_be_a_hubs_versions_or_a_users_own_table():
    versions = pd.concat([TRUTH.assign(as_of="2024-02-01"), TRUTH.assign(as_of="2024-01-20", value=99)])
    versions = pd.concat([versions.assign(target="flu"), versions.assign(target="rsv", value=1)])
    versions = versions.rename(columns={"date": "target_end_date", "value": "observation"})
    assert wis(three(), versions) == BY_HAND
    withdrawn = versions[:1].assign(as_of="2024-03-01", observation=np.nan)
    assert wis(three(), pd.concat([versions, withdrawn])) == pytest.approx([AT_40, AT_8])
    rows = "2024;1;01;all;12,0;1\n2024;2;01;all;40,0;1\n2024;1;NA;all;8,0;1\n2024;1;NA;old;3,5;1"
    own = write("own.csv", f"Admissions\nJahr;Woche;Land;age;Zahl;other\n{rows}")
    options = {"time": "Jahr,Woche", "weeks": "sunday", "by": "Land", "where": {"age": "all"}}
    assert wis(three(), own, column={"cases": "Zahl"}, **options) == BY_HAND
    with refused("E435", "which column", "Zahl"):
        epispec.score(three(), own, **options)


def test_targets_are_never_scored_against_the_truth_of_another():
    both = pd.concat([three(), forecast(target="rsv")])
    with refused("E434", "--target"):
        epispec.score(both, TRUTH)
    assert wis(both, TRUTH, target="flu") == BY_HAND
    with refused("E434", "'covid'"):
        epispec.score(three(), TRUTH.assign(target="covid"))
    assert wis(both, TRUTH.rename(columns={"value": "flu"}).assign(rsv=40)) == pytest.approx(
        [AT_12, AT_40, AT_8, AT_40]
    )


def test_a_folders_models_are_kept_apart_and_compared_on_shared_targets():
    Path("hub").mkdir()
    three().to_csv("hub/2024-01-06-team-a.csv", index=False)
    forecast(values=[10] * 5).to_csv("hub/2024-01-06-hub-flat.csv", index=False)
    write("hub/notes.csv", "a,b\n1,2")
    scores = epispec.score("hub", TRUTH, baseline="hub-flat")
    found = scores.overall.set_index("model")[["targets", "shared_targets", "relative_wis"]]
    assert (
        found.loc["team-a"].tolist() == pytest.approx([3, 1, AT_12 / 2]) and found.loc["hub-flat"].tolist() == [1] * 3
    )
    assert warned(scores, "notes.csv", "left out") and warned(scores, "no score for 2 of the 4")
    assert epispec.score([forecast(), forecast(horizon=1)], TRUTH).overall["targets"].tolist() == [2]
    assert epispec.score([forecast(), three()], TRUTH).overall["targets"].tolist() == [1, 3]


def test_times_may_be_numbers_that_were_rounded():
    ahead = forecast().assign(reference_date=0, target_end_date=2 / 52)
    assert wis(ahead, pd.DataFrame({"time": [0.01923, 0.03846, 0.05769], "flu": [1, 12, 2]})) == pytest.approx([AT_12])
    with refused("E433", "numbers"):
        epispec.score(ahead, TRUTH)


def test_the_command_gives_text_json_and_csv():
    three().replace({"NA": "=US"}).to_csv("f.csv", index=False)
    TRUTH.replace({"NA": "=US"}).to_csv("t.csv", index=False)
    assert "7.947" in cli("score", "f.csv", "t.csv").out
    found = cli_json("score", "f.csv", "t.csv", "--exclude", "=US", "--column", "value")
    assert found["overall"][0]["wis"] == pytest.approx(11.28) and [
        *(own["location"] for own in found["by_location"])
    ] == ["01"]
    assert cli("score", "f.csv", "t.csv", "-o", "s.csv").status == 0
    table = pd.read_csv("s.csv", dtype=str, keep_default_na=False)
    assert table["horizon"].tolist() == ["", "0", "1", "", ""] and table["location"].tolist()[3:] == ["01", "'=US"]
    assert len(cli_json("score", "f.csv", "./f.csv", "t.csv")["overall"]) == 2
    assert "E005" in cli("score", "f.csv", "t.csv", "-o", "t.csv").err
    assert "E435" in cli("score", "f.csv", "t.csv", "--exclude", "UK").err
