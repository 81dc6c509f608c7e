import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from evsite_pipeline import notes
from evsite_pipeline.demand.backtests import TURNOVER_SPREAD, project
from evsite_pipeline.demand.forecast import forecast
from evsite_pipeline.demand.forecasters import FLEET, SALES_PACE
from evsite_pipeline.demand.points import share_out
from evsite_pipeline.errors import InputError
from evsite_pipeline.study.demand import Forecast
from evsite_pipeline_tests.demand import accuracy, fit_constants
from evsite_pipeline_tests.demand.generated import mature_fleets
from evsite_pipeline_tests.support import table

# Table 3 of Hu, Cai and Liu (2023), for Cixi. It sums to 237,001, not to their 135,876, so it serves as weights only.
CIXI = [
    *(28216, 7979, 13533, 13985, 19279, 13081, 11705, 11420, 6342, 11641),
    *(5831, 8567, 10019, 6918, 8821, 5548, 24607, 9373, 20136),
]


def run(columns, **keys):
    with notes.collect() as said:
        fleet, backtests = forecast(table("vehicle_stock", **columns), Forecast(**keys))
    return fleet.set_index("year"), backtests, " ".join(note.text for note in said if note.level == "warning")


def test_the_three_steps_give_the_cixi_figures():
    last = run({"year": [2030], "local": [570_000], "national": [335.6e6]}, year=2030, national_evs=80e6)[0].iloc[-1]
    assert last["ev_share"] == pytest.approx(0.2384, abs=5e-5)
    assert last["evs"] == pytest.approx(135_876, abs=0.5)
    evs = share_out(table("zones", zone=[f"z{n}" for n in range(19)], population=CIXI), last["evs"])["evs"]
    assert evs.sum() == pytest.approx(last["evs"])
    assert evs[0] == pytest.approx(135_876 * 28_216 / 237_001, abs=0.5)


def test_a_national_target_is_set_against_the_forecast_national_fleet():
    steps = np.arange(8)
    stock = {"year": 2016 + steps, "local": 1000 + 10 * steps, "national": 1e6 + 5e4 * steps}
    fleet, backtests, _ = run(stock, year=2028, national_evs=4e5, scale=0.5)
    assert fleet.loc[2028, ["vehicles", "ev_share", "evs"]].tolist() == pytest.approx([560, 0.25, 140], rel=1e-3)
    assert set(backtests["series"]) == {"local", "national"}
    assert fleet["evs"].is_monotonic_increasing and fleet["evs"].notna().all()


@pytest.mark.slow
def test_the_provinces_fifth_year():
    score = accuracy.fleet_score(accuracy.provinces())
    assert score.error <= 0.045
    assert 0.7 <= score.held / score.series <= 0.9


def test_a_mature_fleet():
    fleet = accuracy.regional_fleet("regions/paris/car_stock_ile_de_france_2011_2022.csv", "year_1_jan", "total_cars")
    score = accuracy.fleet_score([fleet])
    assert score.error <= 0.045 and score.held == 1


def test_generated_mature_fleets():
    score = accuracy.fleet_score(list(mature_fleets(20)))
    assert score.error <= 0.045 and 0.5 < score.held / score.series < 1


@pytest.mark.parametrize(
    ("method", "curve", "tolerance"),
    [
        ("drift", lambda t: 500 + 30 * t, 1e-9),
        ("damped", lambda t: 2000 - 1500 * 0.9**t, 0.01),
        ("saturating", lambda t: 2000 * np.exp(-2 * 0.85**t), 1e-6),
        ("logistic", lambda t: 2000 * expit(0.3 * (t - 6)), 0.02),
        ("nar", lambda t: 2000 - 1500 * 0.8**t, 0.02),
    ],
)
def test_each_forecaster_continues_its_own_kind_of_curve_and_auto_follows(method, curve, tolerance):
    history, future = np.split(curve(np.arange(20.0)), [15])
    assert FLEET[method](history, 5) == pytest.approx(future, rel=tolerance)
    assert project(pd.Series(history), 5, FLEET, "auto").values == pytest.approx(future, rel=0.03)


def test_backtests_are_the_errors_that_the_forecaster_would_have_made():
    backtests = run({"year": range(2020, 2024), "local": [100, 110, 120, 160]}, method="drift")[1].set_index("method")
    assert backtests.loc["drift", ["horizon_years", "tests", "weight"]].tolist() == [1, 1, 1]
    assert backtests.loc["drift", "error"] == pytest.approx(30 / 160)


def test_the_backtest_of_auto_does_not_see_the_year_that_it_forecasts():
    history = pd.Series([100.0, 120, 135, 160])
    errors = project(history, 1, FLEET, "auto").errors.set_index("method")["error"]
    assert errors["auto"] == pytest.approx(abs(project(history[:3], 1, FLEET, "auto").values[0] / 160 - 1))


def test_gaps_and_short_series_work_with_a_warning():
    fleet, _, warned = run({"year": [2017, 2018, 2021, 2022], "local": [100, 110, 140, 150]}, year=2025, ev_share=0.2)
    assert list(fleet.index) == list(range(2017, 2026))
    assert list(fleet["method"][:4]) == ["observed", "observed", "interpolated", "interpolated"]
    assert 165 < fleet["vehicles"][2025] < 190
    assert "2019, 2020" in warned and "only 4 years" in warned


def test_the_share_follows_an_s_curve_up_to_its_ceiling():
    years = np.arange(2014, 2024)
    stock = {"year": years, "local": 1e6, "evs": 0.8e6 * expit(0.4 * (years - 2028))}
    fleet = run(stock, year=2060, ev_ceiling=0.8)[0]
    assert fleet["ev_share"][[2028, 2060]].tolist() == pytest.approx([0.4, 0.8], rel=1e-3)
    assert (fleet["evs_low"] < fleet["evs"])[2024:].all()


def test_turnover_renews_the_fleet_with_the_sales_that_last_years_rise_shows():
    # From 1.4% to 2% of the fleet, 12% of new cars were electric. Odds of 12:88 grow to 18.06%, which renews 6% of it.
    fleet = run({"year": [2022, 2023], "local": 1000, "evs": [14, 20]}, year=2060, share_method="turnover")[0]
    assert fleet["ev_share"][2024] == pytest.approx(0.02 + 0.06 * (0.1806 - 0.02), rel=1e-3)
    assert fleet["ev_share"].diff().max() <= 0.06 and fleet["ev_method"][2060] == "turnover"


def test_the_turnover_constants_are_those_that_the_script_fits():
    pace, spread = fit_constants.fit_turnover(accuracy.ev_shares())
    assert [pace, *spread] == pytest.approx([SALES_PACE, *TURNOVER_SPREAD], abs=0.006)


def test_with_no_word_on_evs_the_fleet_is_still_forecast():
    fleet, _, warned = run({"year": [2021, 2022, 2023], "local": [100, 110, 120]})
    assert fleet.index[-1] == 2028 and fleet["evs"].isna().all()
    assert "forecast.ev_share" in warned


@pytest.mark.parametrize(
    ("columns", "keys", "remedy"),
    [
        ({}, {"national_evs": 5}, "`national` column"),
        ({"national": 300}, {"national_evs": 80e6}, "not in thousands"),
        ({}, {"year": 2000}, "later year"),
        ({"evs": [40, 50]}, {"ev_ceiling": 0.3}, "Raise it"),
    ],
)
def test_impossible_settings_are_refused(columns, keys, remedy):
    with pytest.raises(InputError, match=remedy):
        run({"year": [2022, 2023], "local": [100, 110], **columns}, **keys)


@settings(max_examples=25)
@given(
    st.dictionaries(st.integers(2010, 2020), st.tuples(st.integers(1, 10**7), st.floats(0, 1)), min_size=1, max_size=5),
    st.integers(2020, 2060),
    st.sampled_from(["auto", *FLEET]),
    st.none() | st.floats(0, 1),
    st.sampled_from(["s_curve", "turnover"]),
)
def test_any_series_gives_finite_ordered_figures(rows, year, method, ev_share, share_method):
    local, share = np.array(list(rows.values())).T
    stock = {"year": list(rows), "local": local, "evs": local * share}
    fleet = run(stock, year=year, method=method, ev_share=ev_share, share_method=share_method)[0]
    assert fleet.index[-1] == year
    assert np.isfinite(fleet[["vehicles_low", "vehicles_high"]]).all(axis=None)
    assert fleet.eval("0 <= vehicles_low <= vehicles <= vehicles_high").all()
    assert fleet.dropna(subset="evs").eval("0 <= evs_low <= evs <= evs_high <= vehicles_high").all()
