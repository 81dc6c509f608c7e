"""The parts that the report's sections are made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from evsite_pipeline.report.chart import Chart
from evsite_pipeline.report.text import MISSING, plain


class Field(NamedTuple):
    column: str
    header: str
    format: Callable[[Any], str] | None = None
    """For numbers; text has none."""
    bar: bool = False
    """Whether a share is also drawn."""

    def text(self, value: Any) -> str:
        return MISSING if pd.isna(value) else (self.format or plain)(value)


class Cell(NamedTuple):
    text: str
    number: float | None


@dataclass(frozen=True)
class Listing:
    """A sortable table. Fields that have no value in any row are left out."""

    frame: pd.DataFrame
    wanted: Sequence[Field]
    shown: int = 10
    """The rows that show until the reader asks for all."""
    most: int = 1000

    @cached_property
    def fields(self) -> list[Field]:
        return [field for field in self.wanted if not self.frame[field.column].array.isna().all()]

    @cached_property
    def rows(self) -> list[tuple[Cell, ...]]:
        columns = [
            [
                Cell(field.text(value), float(value) if field.format and pd.notna(value) else None)
                for value in self.frame[field.column].array[: self.most].tolist()
            ]
            for field in self.fields
        ]
        return list(zip(*columns, strict=True))


class Figure(NamedTuple):
    value: str
    label: str
    remark: str = ""
    shares: tuple[float, float] | None = None
    """Today's and the plan's, for a bar."""


@dataclass(frozen=True)
class Exhibit:
    title: str
    finding: str = ""
    """What to take from it, in a sentence or two."""
    figures: Sequence[Figure] = ()
    charts: Sequence[Chart] = ()
    listings: Sequence[Listing] = ()
    points: Sequence[str] = ()
    note: str = ""
    """How to read it."""
    folded: bool = False


def known(*figures: Figure) -> list[Figure]:
    return [figure for figure in figures if figure.value != MISSING]
