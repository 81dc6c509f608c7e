"""The layers of the report's map. `templates/layers.js` has a class for each `kind`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from evsite_pipeline.report import fields, ground, palette
from evsite_pipeline.report.exhibit import Field, Listing
from evsite_pipeline.report.layers import LON_LAT, road_ends, shapes_of, trip_ends
from evsite_pipeline.report.map_shapes import network, packed, paths
from evsite_pipeline.report.projection import Grid, classes
from evsite_pipeline.report.results import PlanResult, ReportData
from evsite_pipeline.report.text import compact, number, plain
from evsite_pipeline.siting.names import zone_names

Layer = dict[str, Any]
# What a map holds at most. The plans share the second and the fourth.
_MOST_MARKS = 10_000
_MOST_PLAN_MARKS = 20_000
_MOST_FLOW_ROADS = 50_000
_MOST_PLAN_FLOWS = 400_000
_MOST_JOURNEYS = 12
_HALO = {"shape": "circle", "fill": palette.PURPLE, "stroke": "#fff"}
_SITE_LOOKS = {
    "retire": ("Station to retire", (4, 7), {"shape": "crossed", "fill": "#fff", "stroke": palette.INK}),
    "keep": ("Station that stays", (4, 7), {"shape": "square", "fill": palette.INK, "stroke": "#fff"}),
    "build": ("New station", (7.5, 11), {"shape": "circle", "fill": palette.YELLOW, "stroke": palette.INK}),
}
"""By action: the name, the least and the largest radius, and the look."""
_SHADINGS = {"evs": "EVs", "rank": "rank", "population": "population"}


def map_of(results: ReportData) -> dict[str, Any] | None:
    """None where nothing has a position."""
    zones, stations = shapes_of(results["zones"], results.tables), results.stations
    places = (results[table][LON_LAT].to_numpy(float) for table in ("road_nodes", "demand_points", "plan_sites"))
    curves = shapely.from_wkb(results["road_edges"]["geometry"].dropna().to_numpy(object))
    grid = Grid.around(
        *places,
        shapely.bounds(np.append(zones, curves)).reshape(-1, 2),
        stations.loc[~stations["off_network"].fillna(False), LON_LAT].to_numpy(float),
    ) or Grid.around(stations[LON_LAT].to_numpy(float))
    if grid is None:
        return None
    if _is_great_circle(results):  # room for the circles of reach
        grid = grid.with_margin(max((plan.reach_km or 0 for plan in results.plans), default=0))
    layers = _Layers(results, grid)
    straight = road_ends(results["road_edges"][results["road_edges"]["geometry"].isna()], results.tables)
    roads = {"kind": "roads", "name": "Road", "colour": palette.ROAD, **network(straight, curves, grid)}
    landmarks = results["landmarks"]
    coast, names = ground.coast(landmarks, grid), ground.place_names(landmarks, grid)
    from_osm = results["input_files"]["understood"].str.startswith("OpenStreetMap").any()
    return {
        "grid": grid.described,
        "ground": [layer for layer in (*coast, layers.zones(), roads["xy"] and roads, *names) if layer],
        "credit": "Map data © OpenStreetMap contributors" if from_osm else "",
        "flowRoads": paths(shapes_of(layers.flow_roads, results.tables), grid),
        "plans": [layers.of_plan(plan) for plan in results.plans] or [layers.today(stations, "Existing station")],
        "remarks": list(layers.remarks),
    }


class _Layers:
    def __init__(self, results: ReportData, grid: Grid) -> None:
        self.results, self.grid = results, grid
        self.remarks: dict[str, None] = {}
        plans = max(len(results.plans), 1)
        self.most_marks = min(_MOST_MARKS, max(_MOST_PLAN_MARKS // plans, 1000))
        self.unserved_points = results["unserved"][results["unserved"]["kind"] == "point"]
        flows = results["road_flows"].assign(flow=lambda rows: rows["covered_flow"] + rows["uncovered_flow"])
        busiest = flows.sort_values("flow", ascending=False).drop_duplicates(["from_node", "to_node"])
        self.flow_roads = self._first(busiest, min(_MOST_FLOW_ROADS, _MOST_PLAN_FLOWS // plans), "busiest roads' flows")

    def zones(self) -> dict[str, Any] | None:
        """The zones' outlines or places, and the ways to shade them."""
        zones = self.results["zones"].drop(columns="evs")  # the forecast ones are shown
        zones["name"] = zone_names(self.results.tables).fillna(zones["zone"])
        zones["code"] = zones["zone"].mask(zones["zone"] == zones["name"])
        for table in ("zone_demand", "zone_ranking"):
            zones = zones.merge(self.results[table], how="left", on="zone")
        zones = zones.dropna(subset=[*LON_LAT, "geometry"], how="all")
        zones = self._first(zones.sort_values("population", ascending=False), 2 * _MOST_MARKS, "most populous zones")
        if zones.empty:
            return None
        shadings = [
            _shading(zones[column], f"Zones by {name}", reverse=column == "rank")
            for column, name in _SHADINGS.items()
            if zones[column].notna().any()
        ]
        return {
            "kind": "zones",
            "name": "Zone",
            "places": packed(self.grid.place(zones[LON_LAT].to_numpy(float))),
            **paths(shapely.from_wkb(zones["geometry"].to_numpy(object, na_value=None)), self.grid),
            "shadings": shadings or [{"name": "Zones", "colours": palette.ZONES[:1], "labels": [], "classes": ""}],
            "details": _details(zones, (Field("name", "Zone"), Field("code", "Id"), *fields.ZONE[1:])),
        }

    def of_plan(self, plan: PlanResult) -> list[Layer]:
        stations = self.results.stations
        counted = stations["station"].isin(plan.sites["station"])
        others = "Other existing station" if counted.any() else "Existing station, not counted"
        return [
            *self._reach(plan),
            *self._gaps(plan),
            *self._flows(plan),
            *self._journeys(plan),
            *self.today(stations[~counted], others, faint=True),
            *self._demand(plan),
            *self._sites(plan),
        ]

    def today(self, stations: pd.DataFrame, name: str, faint: bool = False) -> list[Layer]:
        stations = stations.sort_values("ports", ascending=False, kind="stable")
        radii = _radii(stations["ports"], *((2.6, 4) if faint else (3, 7))) * _crowding(len(stations))
        fill = palette.GREY if faint else palette.INK
        look = {"shape": "square", "fill": fill, "stroke": "#fff", "faint": faint}
        return self._marks(stations, name, fields.STATION, radii, **look)

    def _sites(self, plan: PlanResult) -> list[Layer]:
        """An overloaded site has a halo under its own mark."""
        layers, details, radii = [], fields.site_details(self.results), pd.Series(0.0, plan.sites.index)
        for action, (name, sizes, look) in _SITE_LOOKS.items():
            if len(sites := plan.sites_to(action)):
                radii[sites.index] = _radii(sites["chargers"], *sizes) * _crowding(len(sites))
                layers += self._marks(sites, name, details, radii, **look)
        short = plan.sites[plan.sites["shortfall"].notna()].drop(columns="number")
        return self._marks(short, "Short of chargers", details, radii[short.index] + 4, **_HALO) + layers

    def _demand(self, plan: PlanResult) -> list[Layer]:
        reasons = self.unserved_points[self.unserved_points["plan"] == plan.name].set_index("id")["reason"]
        if not plan.feasible and reasons.empty:
            return []
        points = self.results["demand_points"].sort_values("weight", ascending=False, kind="stable")
        points = points[points["weight"] > 0].assign(reason=points["point"].map(reasons))
        radii, missed = _radii(points["weight"], 3, 7) * _crowding(len(points)), points["reason"].notna().to_numpy()
        look = {"shape": "triangle", "fill": palette.VERMILLION, "stroke": "#fff"}
        layers = self._marks(points[missed], "Demand out of reach", fields.POINT, radii[missed], **look)
        if self.results.settings.inputs.demand and pd.notna(plan.row["point_share"]):  # else the zones show it
            look = {"shape": "circle", "fill": palette.BLUE, "stroke": "#fff"}
            layers = (
                self._marks(points[~missed], "Demand within reach", fields.POINT, 0.8 * radii[~missed], **look) + layers
            )
        return layers

    def _reach(self, plan: PlanResult) -> list[Layer]:
        sites = plan.sites[plan.sites["action"] != "retire"].dropna(subset=LON_LAT)
        if not (_is_great_circle(self.results) and plan.reach_km and 0 < len(sites) <= self.most_marks):
            return []
        name = f"Within {number(plan.reach_km)} km of a station"
        places = packed(self.grid.place(sites[LON_LAT].to_numpy(float)))
        return [{"kind": "reach", "name": name, "places": places, "km": plan.reach_km, "colour": palette.SKY}]

    def _flows(self, plan: PlanResult) -> list[Layer]:
        ends = ["from_node", "to_node"]
        if (flows := self.results.rows("road_flows", plan)).empty:
            return []
        flows = flows.groupby(ends)[["covered_flow", "uncovered_flow"]].sum()
        flows = flows.reindex(pd.MultiIndex.from_frame(self.flow_roads[ends]), fill_value=0)
        return [
            {
                "kind": "flows",
                "name": "Trips on the road",
                "shades": palette.FLOWS,
                "relative": self.results.flows_are_relative,
                "covered": packed(flows["covered_flow"]),
                "uncovered": packed(flows["uncovered_flow"]),
            }
        ]

    def _journeys(self, plan: PlanResult) -> list[Layer]:
        """The largest flows that charge, each as straight lines from its start over its stops to its end."""
        if (rows := self.results.rows("plan_journeys", plan)).empty:
            return []
        rows = rows.query("stops > 0").sort_values(["flow", "direction"], ascending=False)
        rows = rows.drop_duplicates(["origin", "destination"]).head(_MOST_JOURNEYS)
        rows = rows.merge(self.results["od_flows"].drop(columns="flow"), on=["origin", "destination"])
        sites, lines, used = plan.sites.set_index("site"), [], []
        for row, ends in zip(rows.to_dict("records"), trip_ends(rows, self.results.tables), strict=True):
            way, stops = -1 if row["direction"] == "back" else 1, sites.reindex(row["sites"].split(";"))
            places = np.insert(ends[::way], 1, stops[LON_LAT].to_numpy(float), axis=0)
            if np.isfinite(places).all():
                trip, names = " to ".join([row["origin"], row["destination"]][::way]), ", ".join(stops["name"])
                lines.append(row | {"trip": trip, "names": names, "line": shapely.LineString(places)})
                used += list(stops.index)
        if not lines:
            return []
        drawn, stops = pd.DataFrame(lines), plan.sites[plan.sites["site"].isin(used)].drop(columns="number")
        layer = {"kind": "lines", "name": "Large flow, from stop to stop", "colour": palette.GREEN, "width": 2}
        layer |= paths(drawn["line"].to_numpy(), self.grid) | {"details": _details(drawn, fields.JOURNEY)}
        look = _HALO | {"fill": palette.GREEN}
        return [layer, *self._marks(stops, "Stop of a large flow", fields.site_details(self.results), 14, **look)]

    def _gaps(self, plan: PlanResult) -> list[Layer]:
        if (stretches := self.results.rows("corridor_stretches", plan)).empty:
            return []
        stretches = stretches.dropna(subset="geometry")
        before, too_long = stretches["stage"] == "before", stretches["too_long"].fillna(False)
        kinds = (
            ("Gap today", before & too_long, palette.PURPLE, 11),
            ("Corridor", ~before & ~too_long, palette.GREEN, 2),
            ("Gap that remains", ~before & too_long, palette.INK, 4),
        )
        return [
            {
                "kind": "lines",
                "name": name,
                "colour": colour,
                "width": width,
                **paths(shapes_of(stretches[chosen], self.results.tables), self.grid),
                "details": _details(self.results.with_end_names(stretches[chosen]), fields.STRETCH),
            }
            for name, chosen, colour, width in kinds
            if chosen.any()
        ]

    def _marks(self, rows: pd.DataFrame, name: str, details: Sequence[Field], radii: Any, **look: Any) -> list[Layer]:
        if rows.empty:
            return []
        rows = rows.assign(radius=radii)
        if not (placed := np.isfinite(rows[LON_LAT].to_numpy(float)).all(axis=1)).all():
            return self._marks(rows[placed], name, details, rows["radius"][placed], **look)
        rows = self._first(rows, self.most_marks, f'largest of "{name}"')
        return [
            {
                "kind": "marks",
                "name": name,
                **look,
                "places": packed(self.grid.place(rows[LON_LAT].to_numpy(float))),
                "radii": packed(rows["radius"]),
                "numbers": rows["number"].dropna().tolist() if "number" in rows else [],
                "ids": rows["site"].tolist() if "site" in rows else [],
                "details": _details(rows, details),
            }
        ]

    def _first(self, rows: pd.DataFrame, most: int, what: str) -> pd.DataFrame:
        if len(rows) <= most:
            return rows
        self.remarks[f"It shows the {most:,} {what}."] = None
        return rows.head(most)


def _is_great_circle(results: ReportData) -> bool:
    """Only then is a site's reach a circle."""
    return not (results.settings.inputs.roads or results.settings.inputs.distances)


def _details(rows: pd.DataFrame, wanted: Sequence[Field]) -> dict[str, Any]:
    """What a click shows. The first field is the title."""
    shown = Listing(rows, wanted).fields
    columns = [
        ["" if pd.isna(value) else field.text(value) for value in rows[field.column].tolist()] for field in shown
    ]
    return {"labels": [plain(field.header) for field in shown], "columns": columns}


def _shading(values: pd.Series, name: str, reverse: bool) -> dict[str, Any]:
    numbers = values.to_numpy(float, na_value=np.nan)
    shades, lows = classes(numbers, len(palette.ZONES))
    colours = palette.ZONES[::-1] if reverse else palette.ZONES
    return {
        "name": name,
        "colours": [colours[round(step)] for step in np.linspace(0, len(colours) - 1, len(lows))],
        "labels": [compact(round(low) if low >= 10 else low) for low in lows],
        "classes": packed(shades, "i1"),
    }


def _radii(sizes: pd.Series, smallest: float, largest: float) -> Any:
    """In pixels. The scale reaches to at least 10, so that equal small sizes do not all look large."""
    known = sizes.to_numpy(float, na_value=0)
    return smallest + (largest - smallest) * np.sqrt(known / known.max(initial=10))


def _crowding(marks: int) -> float:
    return float(np.clip((60 / max(marks, 1)) ** 0.25, 0.5, 1))
