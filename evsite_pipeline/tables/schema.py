"""How a table is declared, and how a frame is made to fit its declaration."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import pyarrow as pa

ARROW_TYPES = {
    "VARCHAR": pa.string(),
    "DOUBLE": pa.float64(),
    "BIGINT": pa.int64(),
    "BOOLEAN": pa.bool_(),
    "TIMESTAMP": pa.timestamp("us"),
    "BLOB": pa.binary(),
}
_NULLABLE_DTYPES = {pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}


@dataclass(frozen=True)
class Column:
    name: str
    type: str
    description: str
    unit: str = ""


def text(name: str, description: str) -> Column:
    return Column(name, "VARCHAR", description)


def number(name: str, description: str, unit: str = "") -> Column:
    return Column(name, "DOUBLE", description, unit)


def integer(name: str, description: str, unit: str = "") -> Column:
    return Column(name, "BIGINT", description, unit)


def flag(name: str, description: str) -> Column:
    return Column(name, "BOOLEAN", description)


def moment(name: str, description: str) -> Column:
    """An instant, stored in UTC without a zone so that DuckDB needs no extension to read it."""
    return Column(name, "TIMESTAMP", description, "UTC")


def shape(description: str) -> Column:
    return Column("geometry", "BLOB", description, "WKB, WGS 84")


PLAN = text("plan", "The plan's name.")
ZONE = text("zone", "The zone's id.")
POINT = text("point", "The demand point's id.")
SITE = text("site", "The site's id.")
STATION = text("station", "The existing station's id.")
YEAR = integer("year", "The calendar year.")
NODE = text("node", "The id of the road node at this place.")
LON = number("lon", "Longitude, WGS 84.", "degrees")
LAT = number("lat", "Latitude, WGS 84.", "degrees")
POSITION = (LON, LAT, NODE)
SNAP = number("snap_m", "How far the place lies from its node, in a straight line.", "m")


@dataclass(frozen=True)
class Table:
    """One table. The description states the grain. Tables that are not `published` stay in the cache."""

    name: str
    description: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    published: bool = True

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema([(column.name, ARROW_TYPES[column.type]) for column in self.columns])

    @cached_property
    def _empty(self) -> pa.Table:
        return self.schema.empty_table()

    def to_arrow(self, frame: pd.DataFrame | None) -> pa.Table:
        """Order and cast the columns. Absent ones are null; an undeclared one or a repeated key is a bug."""
        if frame is None or len(frame) == 0:
            return self._empty
        if unknown := set(frame.columns) - set(self.schema.names):
            raise ValueError(f"{self.name} does not declare {sorted(unknown)}")
        if self.key and len(frame) > 1 and (repeated := frame.duplicated(list(self.key))).any():
            raise ValueError(f"{self.name} repeats the key {frame.loc[repeated, list(self.key)].iloc[0].to_dict()}")
        given = {name: pa.array(column, from_pandas=True) for name, column in frame.items()}
        arrays = [
            given[field.name].cast(field.type)
            if field.name in given and given[field.name].null_count < len(frame)
            else pa.nulls(len(frame), field.type)
            for field in self.schema
        ]
        return pa.Table.from_arrays(arrays, schema=self.schema)

    @cached_property
    def _empty_frame(self) -> pd.DataFrame:
        return to_frame(self._empty)

    def conform(self, frame: pd.DataFrame | None = None) -> pd.DataFrame:
        """The frame as the next step would read it; with no frame, the empty table."""
        return self._empty_frame.copy(deep=False) if frame is None else to_frame(self.to_arrow(frame))


def to_frame(table: pa.Table) -> pd.DataFrame:
    """Text and numbers use NaN for null; integers and flags use pandas' nullable types."""
    return table.to_pandas(types_mapper=_NULLABLE_DTYPES.get, use_threads=False)
