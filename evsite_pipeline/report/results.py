"""One version's tables, with its settings and plans in the form that the report and the summary use."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely

from evsite_pipeline.demand.flows import are_relative
from evsite_pipeline.models.base import Model
from evsite_pipeline.report.layers import LON_LAT, Tables, shapes_of
from evsite_pipeline.report.text import amount, at_most
from evsite_pipeline.siting.names import zone_names
from evsite_pipeline.study.settings import Settings

Record = dict[str, Any]
_SITE_ID = re.compile(r"\bsite ([^\s,]+)(?=,)")
_STATION_REMARKS = {"off_network": "off the network", "saturated": "saturated", "idle": "idle"}


@dataclass(frozen=True)
class PlanResult:
    name: str
    family: str
    """The `[plans.NAME]` section that it came from."""
    settings: Model
    row: pd.Series
    """Its row of `plans`."""
    sites: pd.DataFrame
    """Its rows of `plan_sites`, new sites first and with a `number`, each with a `name`, a `zone` and a `route`."""

    @property
    def feasible(self) -> bool:
        return bool(self.row["status"] != "infeasible")

    @property
    def quality(self) -> str:
        unproven = self.row["status"] == "feasible" and pd.notna(self.row["gap"])
        return f"gap {at_most(self.row['gap'])}" if unproven else str(self.row["status"])

    @property
    def reach_km(self) -> float | None:
        reach = self.settings.reach
        return reach.limit if reach and not reach.timed else None

    @property
    def gap_km(self) -> float | None:
        """Of a plan with rows in `corridor_stretches`."""
        return getattr(self.settings, "max_gap_km", None)

    def sites_to(self, action: str) -> pd.DataFrame:
        return self._by_action[action].copy(deep=False)

    @cached_property
    def _by_action(self) -> dict[str, pd.DataFrame]:
        return {action: self.sites[self.sites["action"] == action] for action in ("build", "keep", "retire")}


class ReportData:
    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self._rows: dict[tuple[str, str], pd.DataFrame] = {}
        self._records: dict[tuple[str, str], list[Record]] = {}
        self.settings = Settings.model_validate_json(tables["versions"]["settings"].iloc[0])

    def __getitem__(self, table: str) -> pd.DataFrame:
        return self.tables[table]

    def rows(self, table: str, plan: PlanResult) -> pd.DataFrame:
        if (table, plan.name) not in self._rows:
            rows = self[table]
            self._rows[table, plan.name] = rows[rows["plan"] == plan.name] if len(rows) else rows
        return self._rows[table, plan.name].copy(deep=False)

    def notes(self, level: str) -> list[str]:
        """Those that touch most of the plan come first. A site that one speaks of gets its name."""
        notes = self["notes"].sort_values("effect", ascending=False, kind="stable")
        return [_SITE_ID.sub(self._named, note) for note in notes.loc[notes["level"] == level, "note"].unique()]

    def _named(self, found: re.Match) -> str:
        name = self._site_names.get(found[1], found[1])
        return found[0] if name == found[1] else f"{name} (id {found[1]})"

    def money(self, value: float) -> str:
        return f"{self.settings.economics.currency} {amount(value)}"

    @property
    def flows_are_relative(self) -> bool:
        return are_relative(self.tables, self.settings.flows)

    @cached_property
    def plans(self) -> list[PlanResult]:
        """In the order of study.toml."""
        rows = self["plans"].set_index("plan")
        sites = self._described_sites()
        return [
            PlanResult(name, family, settings, rows.loc[name], _numbered(sites[sites["plan"] == name]))
            for family, section in self.settings.plans.items()
            for name, settings in section.variants(family).items()
            if name in rows.index
        ]

    def site_names(self, ids: pd.Series) -> pd.Series:
        return ids.map(self._site_names).astype("str").fillna(ids)

    def records(self, table: str, plan: PlanResult) -> list[Record]:
        """`rows` for a loop over sites, in which filtering a frame each time would be slow."""
        if (table, plan.name) not in self._records:
            self._records[table, plan.name] = records_of(self.rows(table, plan))
        return self._records[table, plan.name]

    @cached_property
    def stations(self) -> pd.DataFrame:
        """With their usage, a `name` and a `remark`."""
        stations = self["stations"].merge(self["station_usage"], how="left", on="station")
        remark = pd.Series(None, stations.index, "str")
        for flag, words in _STATION_REMARKS.items():
            remark = remark.mask(remark.isna() & stations[flag].fillna(False), words)
        remark = remark.mask(stations["lon"].isna() & stations["node"].isna(), "no position")
        return stations.assign(name=stations["name"].fillna(stations["station"]), remark=remark)

    def with_end_names(self, stretches: pd.DataFrame) -> pd.DataFrame:
        ends = {end: self.site_names(stretches[f"{end}_site"]).fillna("the route's end") for end in ("from", "to")}
        return stretches.assign(**ends)

    @cached_property
    def _site_names(self) -> dict[str, str]:
        tables = [self[table][["site", "name"]] for table in ("trial_sites", "plan_sites") if table in self.tables]
        return dict(pd.concat(tables).dropna().to_numpy())

    def _described_sites(self) -> pd.DataFrame:
        sites = self["plan_sites"]
        places = sites[LON_LAT].dropna().drop_duplicates()
        places = places.assign(
            zone=self._zones_at(places), position=[f"{lat:.5f}, {lon:.5f}" for lon, lat in places.to_numpy()]
        )
        sites = sites.merge(places, how="left", on=LON_LAT)
        overloaded = sites["overloaded"].fillna(False)
        return sites.assign(
            name=self.site_names(sites["site"]),
            code=lambda rows: rows["site"].mask(rows["site"] == rows["name"]),
            route=self._routes_at(sites["node"]),
            wait=sites["wait_minutes"].mask(sites["wait_minutes"].isna() & overloaded, np.inf),
            shortfall=(sites["chargers_needed"] - sites["chargers"]).where(overloaded),
        ).sort_values(["action", "year", "contribution"], ascending=[True, True, False], kind="stable")

    def _zones_at(self, places: pd.DataFrame) -> pd.Series:
        found = np.full(len(places), None)
        if len(places) and len(self["zones"]):
            tree = shapely.STRtree(shapes_of(self["zones"], self.tables))
            place, zone = tree.query(shapely.points(places.to_numpy(float)), "intersects")
            found[place] = zone_names(self.tables).fillna(self["zones"]["zone"]).to_numpy(object)[zone]
        return pd.Series(found, index=places.index, dtype="str")

    def _routes_at(self, nodes: pd.Series) -> pd.Series:
        routes: dict[str, dict[str, None]] = {}
        if "road_edges" in self.tables:
            roads = self["road_edges"].dropna(subset="route")
            for end in ("from_node", "to_node"):
                for node, names in roads.loc[roads[end].isin(nodes), [end, "route"]].to_numpy():
                    routes.setdefault(node, {}).update(dict.fromkeys(filter(None, names.split(";"))))
        return nodes.map({node: ", ".join(names) or None for node, names in routes.items()})


def records_of(rows: pd.DataFrame) -> list[Record]:
    """Unlike `to_dict`, this keeps nulls as they are, so that they still compare and add up."""
    columns = rows.columns.tolist()
    return [dict(zip(columns, row, strict=True)) for row in rows.to_numpy(object)]


def _numbered(sites: pd.DataFrame) -> pd.DataFrame:
    sites = sites.reset_index(drop=True)
    return sites.assign(number=pd.Series(sites.index + 1, dtype="Int64").where(sites["action"] == "build"))
