"""What sites cost, added up again from the study's prices."""

import numpy as np

from evsite_pipeline.network.geometry import Floats
from evsite_pipeline.network.graph import Flags
from evsite_pipeline.siting.case import Case


def opening_costs(case: Case) -> Floats:
    """What each site counts under a `budget`, if it is new."""
    given, economics = case.sites["cost"], case.settings.economics
    chargers = 0 if given.notna().any() else case.settings.service.min_chargers
    return given.fillna(economics.station_cost + chargers * economics.charger_cost).to_numpy(dtype=float)


def land_prices(case: Case) -> Floats:
    """Of a square metre at each site (Liu et al., formula 9)."""

    def given(column: str, default: float) -> Floats:
        return case.sites[column].to_numpy(float, na_value=default)

    price = given("land_price", case.settings.economics.land_price) * (1 + given("land_adjustment", 0))
    return np.maximum(price * given("land_factor", 1) + given("land_development", 0), 0)


def added_area_m2(stands: Flags, today: Floats, chargers: Floats) -> Floats:
    """The land for `chargers`, less that of a station that `stands` with `today`'s (Liu et al., formula 34)."""
    return np.where(stands, 0, 785) + 60 * ((chargers + 1) // 2 - (today + 1) // 2)


def yearly(case: Case, land: Floats, build: Floats) -> Floats:
    """The annuity of land and building, plus operation."""
    economics = case.settings.economics
    growth = (1 + economics.discount_rate) ** economics.life_years
    annuity = economics.discount_rate * growth / (growth - 1) if growth > 1 else 1 / economics.life_years
    return annuity * (land + build) + economics.operating_share * build
