"""What a plan says, in plain words."""

from collections import Counter
from dataclasses import dataclass

import pandas as pd

from evsite_pipeline.evaluation.findings import NOTABLE_SHARE
from evsite_pipeline.report.capacity_exhibits import floor_cost
from evsite_pipeline.report.exhibit import Figure
from evsite_pipeline.report.results import PlanResult, Record, ReportData, records_of
from evsite_pipeline.report.text import at_most, compact, lost, number, percent, series, some, tenths, whole
from evsite_pipeline.study.charger_types import STANDARD
from evsite_pipeline.study.service import Economics
from evsite_pipeline.wording import count

SHARES = {
    "point_share": "Demand within reach",
    "flow_share": "Trips that {}",
    "served_share": "Charging served",
}
_PASS = "pass a station"
_IDLE = 0.05


@dataclass(frozen=True)
class Answer:
    headline: str
    question: str
    figures: list[Figure]
    statements: dict[str, str]
    """By topic: where, when, cost and so on."""
    caveat: str = ""
    """The rest of the headline's sentence, where the plan reaches much more than it can serve."""


def answer(results: ReportData, plan: PlanResult) -> Answer:
    statements = {
        "Where": _where(plan),
        "When": _when(results, plan),
        "Today's stations": _existing(plan),
        "Overloaded": _overloaded(plan),
        "Underused": _underused(plan),
        "Cost": _cost(results, plan),
        "Charging": _service(plan),
        "What it adds": _gaps(results, plan) + _coverage(results, plan),
        "How good": _quality(plan) + _robustness(results, plan),
    }
    headline = _headline(results, plan)
    if not plan.feasible:  # a corridor plan still closes the gaps that it can
        advice = plan.row["advice"] if pd.notna(plan.row["advice"]) else "Relax the plan's limits."
        partial = {"Meanwhile": f"{headline}.", **statements, "How good": ""} if len(plan.sites_to("build")) else {}
        unproven = plan.row["proven"] is not pd.NA and not plan.row["proven"]
        headline = "The search found no plan for these conditions" if unproven else "No plan meets these conditions"
        statements = {"What to relax": advice, **partial}
    figures = _figures(results, plan) if plan.feasible or len(plan.sites) else []
    statements = {topic: text for topic, text in statements.items() if text}
    return Answer(headline, question(plan), figures, statements, _caveat(plan) if plan.feasible else "")


def question(plan: PlanResult) -> str:
    given = plan.settings
    limits = [f"at most {count(given.stations, 'new station')}"] if isinstance(given.stations, int) else []
    limits += [f"a budget of {compact(given.most_cost)}"] if given.budget is not None else []
    scope = f", in the {count(given.top_zones, 'best-ranked zone')}" if given.top_zones else ""
    return f"{given.aim()}{scope}{', with ' if limits else ''}{series(limits)}."


def overview(results: ReportData) -> Answer:
    """What stands in for the answer in a study with no plan."""
    advice = "This study asks for no plan. Add a [plans.NAME] section to study.toml to learn where to build."
    return Answer("What the data shows", advice, [], findings(results))


def _headline(results: ReportData, plan: PlanResult) -> str:
    new, kept, retired = (plan.sites_to(action) for action in ("build", "keep", "retire"))
    headline = f"Build {some(len(new), 'new station')}"
    if new["chargers"].sum():
        headline += f" with {chargers_at(results, plan, records_of(new))}"
    if new["year"].notna().any():
        headline += f" by {new['year'].max()}"
    if kept["chargers_to_add"].sum():
        headline += (
            f", {'' if len(retired) else 'and '}add {chargers_at(results, plan, records_of(kept))} at existing stations"
        )
    return headline + (f", and retire {len(retired):,}" if len(retired) else "")


def chargers_at(results: ReportData, plan: PlanResult, sites: list[Record]) -> str:
    """Those to install, by type where the study names types: "12 kerbside and 4 fast chargers"."""
    added, ids, total = Counter[str](), {site["site"] for site in sites}, sum(site["chargers_to_add"] for site in sites)
    for row in results.records("plan_chargers", plan):
        added[row["type"]] += row["chargers_to_add"] * (row["site"] in ids)
    if set(+added) <= {STANDARD}:
        return count(total, "charger")
    kinds = [f"{number:,} {kind}" for kind, number in (+added).most_common()]
    return f"{series(kinds)} charger{'s' * int(total > 1)}"


def _caveat(plan: PlanResult) -> str:
    row, words = plan.row, {"point_share": "demand", "flow_share": "trips"}
    shares = {what: row[share] for share, what in words.items() if pd.notna(row[share])}
    if len(plan.settings.point_segments) > 1:  # it is that of the segment that goes farthest
        shares.pop("demand", None)
    covered = min(shares.values(), default=float(bool(_overloaded(plan))))
    if pd.isna(row["served_share"]) or covered - row["served_share"] <= NOTABLE_SHARE:
        return ""
    reach = series([f"{percent(share)} of {what}" for what, share in shares.items()])
    text = (
        f"that {f'covers {reach}, but ' * bool(reach)}can deliver only {percent(row['served_share'])} of the charging"
    )
    remedy = ', so try model = "capacitated"' * (not plan.settings.plans_capacity)
    return f"{text} without long queues{remedy}."


def _service(plan: PlanResult) -> str:
    row, today = plan.row, _today(plan, "served_share")
    if pd.isna(row["served_share"]):
        return ""
    text = (
        f"The chargers can deliver {percent(row['served_share'])} of the {whole(row['wanted_kwh'])} kWh wanted a day "
        f"without long queues{'' if today is None else f', against {percent(today)} today'}."
    )
    if pd.notna(row["simulated_share"]):
        text += f" Simulated drivers who pick a site for themselves get {percent(row['simulated_share'])}."
    if (mean := row["simulated_wait_minutes"]) >= 0.05:
        longest = row["simulated_wait_p95_minutes"]
        text += f" They wait {mean:.1f} minutes on average"
        text += f", and one in twenty waits {longest:.0f} or more." if longest >= 1 else "."
    return text


def _figures(results: ReportData, plan: PlanResult) -> list[Figure]:
    row = plan.row
    figures = []
    if gaps := _gap_counts(results, plan):
        figures.append(Figure(f"{gaps[1]:,}", f"Gaps over {number(plan.gap_km)} km", f"{gaps[0]:,} today"))
    for share, label in SHARES.items():
        if pd.notna(row[share]):
            today, served = _today(plan, share), share == "served_share"
            remark = "by the new sites alone" if today is None else f"{percent(today)} today"
            if served and pd.notna(row["simulated_share"]):
                remark += f"; {percent(row['simulated_share'])} in simulation"
            if share == "point_share" and len(plan.settings.point_segments) > 1:
                label = f"Demand within {plan.settings.reach}"
            place = 0 if served and plan.settings.plans_capacity else len(figures)
            figures.insert(
                place, Figure(percent(row[share]), label.format(trips_do(plan)), remark, (today or 0, row[share]))
            )
    if pd.notna(row["capital_cost"]):
        yearly = f"{results.money(row['investment_cost'])} a year with operation"
        figures.append(Figure(results.money(row["capital_cost"]), "Capital", yearly))
    if row["status"] == "optimal":
        figures.append(Figure("Optimal", "Quality", "proven: no plan does better"))
    elif plan.feasible and pd.notna(row["gap"]):
        figures.append(Figure(f"Within {at_most(row['gap'])}", "Quality", "of the best possible plan, proven"))
    return figures


def _today(plan: PlanResult, share: str) -> float | None:
    today = plan.row[f"{share}_today"]
    return None if pd.isna(today) or plan.settings.existing == "ignore" else today


def _where(plan: PlanResult) -> str:
    new = plan.sites_to("build")
    if not len(new):
        return ""
    names = [*new["name"][:5], f"and {len(new) - 5:,} more"] if len(new) > 6 else list(new["name"])
    text = f"{'; '.join(names)}."
    if plan.settings.existing != "ignore" and (weak := new["station"].notna().sum()):
        text += f" A weaker station already stands at {weak:,} of these."
    return text


def _when(results: ReportData, plan: PlanResult) -> str:
    new = plan.sites_to("build")
    if new["year"].notna().any():
        steps = [f"{sites:,} in {year}" for year, sites in new["year"].value_counts().sort_index().items()]
        loss = results.rows("plan_phases", plan)["loss"].tail(1).max()
        price = "" if pd.isna(loss) else f" Phasing loses {lost(loss)} against planning the last year freely."
        return f"Open {series(steps, 12)}.{price}"
    years = results["vehicle_forecast"]["year"]
    if len(new) and len(years):
        return f"In one stage, for the demand forecast for {results.settings.forecast.year or years.max()}."
    return ""


def _existing(plan: PlanResult) -> str:
    kept, retired = plan.sites_to("keep"), plan.sites_to("retire")
    if plan.settings.existing == "ignore":
        return "The plan leaves them out of account."
    if not len(kept) + len(retired):
        return ""
    strong = f" of at least {number(plan.settings.min_power_kw)} kW" if plan.settings.min_power_kw else ""
    text = f"The plan keeps {some(len(kept), 'site')}{strong}"
    added = kept["chargers_to_add"].sum()
    text += f" and adds {count(added, 'charger')} there." if added else "."
    return text + (f" It does not need {series(list(retired['name']), 6)}." if len(retired) else "")


def _overloaded(plan: PlanResult) -> str:
    sites = plan.sites[plan.sites["overloaded"].fillna(False)]
    if sites.empty:
        return ""
    return (
        f"At {count(len(sites), 'site')} the load needs {count(sites['chargers_needed'].sum(), 'charger')}, and the "
        f"limits allow {sites['chargers'].sum():,}. Raise the limits, or plan more sites."
    )


def _underused(plan: PlanResult) -> str:
    new = plan.sites_to("build")
    idle = new[new["utilisation"] < _IDLE]
    if not 2 * len(idle) > len(new):
        return ""
    return (
        f"At {len(idle):,} of the {count(len(new), 'new site')}, the chargers would be in use for under {_IDLE:.0%} of "
        "the time. Check the demand, or plan fewer sites or slower chargers."
    )


def _cost(results: ReportData, plan: PlanResult) -> str:
    row, economics = plan.row, results.settings.economics
    if pd.isna(row["investment_cost"]):
        return ""
    text = "Nothing has to be built."
    if row["capital_cost"] > 0:
        text = (
            f"{results.money(row['capital_cost'])} for land and building, or {results.money(row['investment_cost'])} "
            f"a year over {count(economics.life_years, 'year')} with interest and operation."
        )
        if economics.charger_cost == Economics().charger_cost and not results.settings.charger_types:
            text += f" That assumes {economics.currency} {whole(economics.charger_cost)} a charger."
    if pd.notna(row["payback_years"]) and row["capital_cost"] > 0:
        text += f" It pays back in {tenths(row['payback_years'])} years."
    elif row["revenue"] > 0:
        text += " At the study's prices it does not pay back."
    if pd.notna(row["net_present_value"]) and row["capital_cost"] > 0:
        text += f" Its net present value is {results.money(row['net_present_value'])}."
    return text


def _gap_counts(results: ReportData, plan: PlanResult) -> tuple[int, int] | None:
    """Today's and the plan's."""
    gaps = results.rows("corridor_stretches", plan).groupby("stage")["too_long"].sum()
    return (gaps.get("before", 0), gaps.get("after", 0)) if len(gaps) else None


def _gaps(results: ReportData, plan: PlanResult) -> str:
    if not (gaps := _gap_counts(results, plan)):
        return ""
    limit = f"of more than {number(plan.gap_km)} km"
    return f"Today the routes have {some(gaps[0], 'gap')} {limit}; with the plan they have {gaps[1] or 'none'}. "


def _coverage(results: ReportData, plan: PlanResult) -> str:
    reach = plan.settings.reach or "reach"
    trips = "trips" if plan.settings.weight_by == "trips" else "trips, counted by their length,"
    subjects = {
        "point_share": f"The share of demand within {reach} of a station",
        "flow_share": f"The share of {trips} that {trips_do(plan)}",
    }
    sentences = []
    for share, subject in subjects.items():
        planned, today = plan.row[share], _today(plan, share)
        if pd.isna(planned):
            continue
        if today is None or percent(today) == percent(planned):
            sentences.append(f"{subject} {'is' if today is None else 'stays at'} {percent(planned)}.")
        else:
            verb = "rises" if planned > today else "falls"
            sentences.append(f"{subject} {verb} from {percent(today)} today to {percent(planned)}.")
    if trips_do(plan) == _PASS:
        sentences.append(
            f"{percent(plan.row['within_range_share'])} of the trips are within the range there and back, so a car "
            "that charges at home needs no station for them. To plan for that, set start_charge and end_charge."
        )
    elif pd.notna(plan.row["no_stop_share"]):
        sentences.append(f"{percent(plan.row['no_stop_share'])} need no stop.{_stops(results, plan)}")
    own = plan.settings.result(dict(plan.row), results.settings.economics.currency) if plan.feasible else ""
    return " ".join([*sentences, own]).strip()


def trips_do(plan: PlanResult) -> str:
    """What `flow_share` counts. A short trip can always be driven, so of those the round-trip rule asks less."""
    return _PASS if plan.row["within_range_share"] > 0.5 else "can be driven"


def _stops(results: ReportData, plan: PlanResult) -> str:
    journeys = results.rows("plan_journeys", plan).query("stops > 0")
    if not journeys["flow"].sum():
        return ""
    stops, km = journeys["flow"] @ journeys[["stops", "extra_km"]].astype(float) / journeys["flow"].sum()
    return f" A journey that charges makes {stops:.1f} stops on average, and is {km:.1f} km longer for them."


def _robustness(results: ReportData, plan: PlanResult) -> str:
    if pd.isna(loss := plan.row["worst_loss"]):
        return ""
    cases = f"{count(len(results.rows('robustness_cases', plan)), 'other set')} of assumptions"
    return f" Tried under {cases}, it loses {lost(loss)} against a plan made for them."


def _quality(plan: PlanResult) -> str:
    free, objective = plan.row["free_objective"], plan.row["objective"]
    loss = abs(free - objective) / (max(free, objective) or 1)
    if plan.settings.sites is not None and plan.row["status"] == "feasible":
        return (
            f"Against the best plan found of its size, this list gives away {percent(loss)}; against the best "
            f"possible, at most {at_most(plan.row['gap'])}."
        )
    return f"{_proof(plan)} {floor_cost(plan)}".strip()


def _proof(plan: PlanResult) -> str:
    if plan.row["status"] == "optimal":
        return "It is proven optimal: under these assumptions no other choice of sites does better."
    if pd.isna(plan.row["gap"]):
        return f"The method {plan.row['method']} does not say how far it is from the best plan."
    return f"It is proven to be within {at_most(plan.row['gap'])} of the best possible plan."


def rows_read(results: ReportData) -> str:
    files = results["input_files"]
    return (
        f"{count(files['rows_read'].sum(), 'row')} in {count(len(files), 'file')}: "
        f"{files['rows_kept'].sum():,} used and {files['rows_rejected'].sum():,} rejected."
    )


def findings(results: ReportData) -> dict[str, str]:
    """What the study found on the demand side, by topic."""
    found = {}
    if len(results["input_files"]):
        found["Inputs"] = rows_read(results)
    for last in results["vehicle_forecast"].tail(1).itertuples():
        evs = f"{whole(last.evs)} EVs in {last.year}, {percent(last.ev_share)} of the fleet."
        found["Forecast"] = f"{whole(last.vehicles)} vehicles in {last.year}." if pd.isna(last.evs) else evs
    if len(ranking := results["zone_ranking"]):
        leaders = series(list(ranking.nsmallest(3, "rank")["zone"]))
        found["Ranking"] = f"Best of {count(len(ranking), 'zone')}: {leaders}."
    if len(selection := results["flow_selection"]):
        kept = selection.iloc[0]
        trips = "Relative flows" if results.flows_are_relative else f"{number(kept['flow_kept'])} round trips a day"
        found["Trips"] = f"{trips} between {count(kept['pairs_kept'], 'pair')} of places."
    if len(stations := results["stations"]):
        ports = f" with {count(stations['ports'].sum(), 'port')}" if stations["ports"].sum() else ""
        found["Today"] = f"{count(len(stations), 'station')}{ports}."
    if len(usage := results["station_usage"]):
        energy = f" of {number(usage['energy_kwh'].sum())} kWh" if usage["energy_kwh"].sum() else ""
        found["Logs"] = f"{count(usage['sessions'].sum(), 'session')}{energy} at {count(len(usage), 'station')}."
    return found
