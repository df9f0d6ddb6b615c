"""The job file's top level, and its tables of settings."""

from typing import Annotated, Any, Literal

from pydantic import Field

from rmopt.base import limits
from rmopt.job.goal_tables import ConstraintTable, LightTable, ObjectiveTable
from rmopt.job.schema import (
    Length,
    Table,
    Whole,
)
from rmopt.job.structure_tables import StackTable


class RobustTable(Table):
    gap: Length = 0.0
    shift: Length = 0.0
    thickness: Length = 0.0
    width: Length = 0.0
    wall_angle: Annotated[float, Field(ge=0, le=9)] = 0.0
    samples: Annotated[Whole, Field(ge=2, le=1000)] = 8
    reduce: Literal["mean", "worst"] = "mean"


class SearchTable(Table):
    evaluations: Annotated[Whole, Field(ge=1, le=limits.EVALUATIONS)] = 20_000
    seconds: Annotated[float, Field(gt=0, le=1e7)] | None = None
    route: Literal["auto", "library", "surrogate", "direct"] = "auto"
    seed: Annotated[Whole, Field(ge=0)] = 0
    verify: Annotated[Whole, Field(ge=1, le=1000)] = 5
    recheck: Annotated[Whole, Field(ge=0, le=1000)] | None = None
    tolerance: Annotated[float, Field(ge=1e-8, le=0.1)] = 1e-3
    islands: Annotated[Whole, Field(ge=1, le=1000)] | None = None
    pareto: bool = False
    screen: bool | None = None
    sensitivity_nm: Annotated[float, Field(gt=0, le=1000)] = 2.0


class JobTable(Table):
    """Tables that may hold expressions are checked once those have values."""

    parameters: dict[str, Any] = {}
    lattice: dict[str, Any]
    light: LightTable
    materials: dict[str, dict[str, Any]] = {}
    slabs: dict[str, dict[str, Any]] = {}
    stack: StackTable = StackTable.model_construct()
    objectives: list[ObjectiveTable] = []
    constraints: list[ConstraintTable] = []
    robust: RobustTable | None = None
    search: SearchTable = SearchTable.model_construct()
