"""`capacitated` on real regions: its gap, its simulation, and what covering and then sizing serves for the same
money."""

import tempfile
from pathlib import Path

from evsite_pipeline.store.pipeline import Pipeline
from evsite_pipeline.study.load import load_study
from evsite_pipeline_tests.benchmarks.harness import Result, measure
from evsite_pipeline_tests.support import shared, write_files

LIMIT_S = 50
TYPES = {
    "charger_types.kerbside": {"kw": 11, "session_kwh": 22, "session_minutes": 240, "station_cost": 4000}
    | {"charger_cost": 5000, "min_chargers": 2, "max_chargers": 6, "land_price": 0},
    "charger_types.fast": {"kw": 150},
    "segments.residents": {"share": 0.6, "radius_km": 0.4, "mode": "walk", "types": ["kerbside"]},
    "segments.errands": {"share": 0.4, "radius_km": 3, "types": ["fast"]},
}
TRIPS = {"range_km": 160, "max_detour_km": 3, "min_power_kw": 50}
REGIONS = {
    "paris": (20e6, {"radius_km": 1}),
    "washington": (12e6, TRIPS),
    "ireland": (16e6, {"range_km": 200}),
    "dublin": (10e6, {"radius_km": 2}),
    "malta": (4e6, {"radius_km": 3}),
}


def folder_of(region, scratch):
    if region != "malta":
        return shared(f"regions/{region}")
    extract = shared("formats/roads/malta.osm.pbf").as_posix()
    inputs = "".join(f'{name} = "{extract}"\n' for name in ("roads", "demand", "candidates", "chargers"))
    return write_files(Path(scratch, "malta"), {"study.toml": f'[inputs]\n{inputs}[load]\nweight_unit = "people"\n'})


def planned(region, scratch, plan, sections=()):
    """The rows of `plans` for this one section."""
    study = load_study(folder_of(region, scratch), overrides={"plans.bench": plan} | dict(sections))
    return Pipeline(study, Path(scratch, "cache")).table("plans", "bench")


def best_covering(region, scratch, budget, keys):
    """Of the covering plans whose sized capital fits the budget, the one that serves most."""
    counts = sorted({round(budget / 300_000 * part) for part in (0, 0.1, 0.2, 0.27, 0.33, 0.37, 0.45, 0.6, 0.8, 1)})
    model = "max_cover" if "radius_km" in keys else "flow_refueling"
    plan = {"model": model, "stations": counts, "time_limit_s": 3, "stop_gap": 0.01} | keys
    plans = planned(region, scratch, plan, {"service.simulated_days": 0})
    fitting = plans[plans["capital_cost"].fillna(0) <= budget]
    return fitting.loc[fitting["served_kwh"].idxmax()] if len(fitting) else plans.loc[plans["capital_cost"].idxmin()]


def described(plan):
    return (
        f"{plan['served_kwh'] / 1000:,.1f} MWh ({plan['served_share']:.1%}) for {plan['capital_cost'] / 1e6:.1f} "
        "million"
    )


def judged(label, measured, most_gap, most_s):
    (plan,), gb = measured.value.to_dict("records"), measured.peak_gb
    text = (
        f"{described(plan)}, gap {plan['gap']:.2%} in {plan['seconds']:.0f} s and {gb:.1f} GB; simulated "
        f"{plan['simulated_share']:.1%}"
    )
    met = plan["gap"] <= most_gap and plan["seconds"] <= most_s and gb <= 4 and not plan["overloaded_sites"]
    target = f"gap {most_gap:.0%} in {most_s} s and 4 GB; simulated at most 5 points less"
    return Result(label, text, target, bool(met and plan["simulated_share"] >= plan["served_share"] - 0.05))


def run():
    with tempfile.TemporaryDirectory() as scratch:
        for region, (budget, keys) in REGIONS.items():
            plan = {"model": "capacitated", "budget": budget, "time_limit_s": LIMIT_S, "stop_gap": 0.01}
            yield judged(region, measure(planned, region, scratch, plan | keys), 0.03, 60)
            covering = best_covering(region, scratch, budget, keys)
            yield Result(f"{region}, covering and then sizing", described(covering))
            alike = planned(region, scratch, plan | keys | {"budget": float(covering["capital_cost"])})
            yield Result(f"{region}, capacitated for that capital", described(alike.iloc[0]))
        plan = {"model": "capacitated", "budget": 20e6, "time_limit_s": 2 * LIMIT_S, "stop_gap": 0.01}
        yield judged("paris, kerbside and fast", measure(planned, "paris", scratch, plan, TYPES), 0.05, 120)
        plan = {"model": "capacitated", "budget": 10e6, "time_limit_s": 30, "start_charge": 0.8, "end_charge": 0.1}
        (plan,) = planned("washington", scratch, plan | TRIPS | {"max_reroute_share": 0.1}).to_dict("records")
        text = f"{described(plan)}, gap {plan['gap']:.2%} in {plan['seconds']:.0f} s"
        yield Result("washington, journeys that reroute", text, "33 s", plan["seconds"] <= 33)
