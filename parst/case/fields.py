"""The coefficients and data of a case, as functions of space and time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from parst.case.callables import PythonFunction
from parst.case.coverage import check_coverage
from parst.case.expressions import COORDINATES
from parst.case.formula import Formula, Node
from parst.case.formulas import Formulas, parse_fields
from parst.case.gridded import GriddedData, open_data
from parst.case.messages import SettingError, place
from parst.case.schema import AXES, Settings

if TYPE_CHECKING:
    from parst.case.model import Case

Source = PythonFunction | GriddedData


class Field:
    """One scalar function of space and time. `constant` is its value if it has only one."""

    def __init__(
        self, case: "Case", setting: str, text: str, formula: Formula, sources: Mapping[str, Source]
    ) -> None:
        self.setting = setting
        self.constant = formula.constant
        self._case = case
        self._text = text
        self._formula = formula
        self._sources = {name: sources[name] for name in formula.inputs if name not in COORDINATES}
        self.data = tuple(source for source in self._sources.values() if isinstance(source, GriddedData))
        self.depends_on_time = case.time is not None and (
            "t" in formula.inputs or any("t" in source.coordinates for source in self._sources.values())
        )

    def __call__(
        self, points: Sequence[np.ndarray], t: np.ndarray | float, *, check: bool = True
    ) -> np.ndarray:
        """Values at points and times that broadcast together.

        The result has length 1 along every array axis that the field does not vary along.
        With `check`, a value that is not finite is an InputError.
        """
        inputs = _named(points, t)
        ndim = max(array.ndim for array in inputs.values())
        try:
            inputs |= {name: source(inputs) for name, source in self._sources.items()}
        except SettingError as fault:
            raise self._case.error(fault.setting, fault.cause) from fault.__cause__
        values = self._formula(inputs)
        values = values.reshape((1,) * (ndim - values.ndim) + values.shape)
        if check and not np.isfinite(values).all():
            self.refuse(~np.isfinite(values), points, t, "is not finite")
        return values

    def refuse(
        self, bad: np.ndarray, points: Sequence[np.ndarray], t: np.ndarray | float, cause: str
    ) -> None:
        """Raise an InputError that names the first place where `bad` holds, if there is one."""
        if not np.any(bad):
            return
        named = _named(points, t)
        bad, *arrays = np.broadcast_arrays(bad, *named.values())
        if bad.size == 0:
            return
        index = np.unravel_index(np.argmax(bad), bad.shape)
        point = {name: float(array[index]) for name, array in zip(named, arrays, strict=True)}
        self.refuse_gap(point)
        raise self._case.error(self.setting, f"{cause} at {self._place(point)}: {self._text}")

    def refuse_gap(self, point: dict[str, float]) -> None:
        """Raise an InputError if a gap in the data leaves the field with no value at this point and time."""
        *position, time = (np.array(at) for at in point.values())
        if not self.data or np.isfinite(self(position, time, check=False)):
            return
        for data in self.data:
            if gap := data.gap(point):
                where = place({name: point[name] for name in COORDINATES if name in data.coordinates})
                cause = f"has no value{' at ' * bool(where)}{where}, where {self.setting} needs it: {gap}"
                raise self._case.error(data.setting, cause)

    def _place(self, point: dict[str, float]) -> str:
        return place({name: at for name, at in point.items() if name != "t" or self.depends_on_time})


def _named(points: Sequence[np.ndarray], t: np.ndarray | float) -> dict[str, np.ndarray]:
    named = {name: np.asarray(array, dtype=float) for name, array in zip(AXES, points, strict=False)}
    return named | {"t": np.asarray(t, dtype=float)}


@dataclass(frozen=True)
class Boundary:
    setting: str
    sides: tuple[str, ...]
    where: Field | None
    value: Field | None
    flux: Field | None
    transfer: Field | None
    ambient: Field | None


@dataclass(frozen=True)
class Fields:
    velocity: tuple[Field, ...]
    diffusion: Field | tuple[tuple[Field, ...], ...]
    reaction: Field
    source: Field
    capacity: Field
    initial: Field | None
    exact: Field | None
    boundaries: tuple[Boundary, ...]
    data: tuple[GriddedData, ...] = ()

    def close(self) -> None:
        """Close the data files."""
        for data in self.data:
            data.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def check_coordinates(case: Settings, formulas: Formulas, dimension: int) -> None:
    """No expression uses a coordinate that the problem lacks, and no constant is infinite."""
    for setting, formula in formulas.by_setting.items():
        if formula.constant is not None and not np.isfinite(formula.constant):
            raise SettingError(f"is not finite: {formulas.texts[setting]}", setting)
        _check_available(case, setting, formula.inputs, dimension)
        if setting == "equation.capacity" and "t" in formula.inputs:
            raise SettingError("depends on t, but must be a field of space alone.", setting)


def _check_available(
    case: Settings, setting: str, used: Sequence[str], dimension: int, hint: str = ""
) -> None:
    for name in AXES[dimension:]:
        if name in used:
            axes = " and ".join(AXES[:dimension])
            raise SettingError(f"depends on {name}, but the domain has only {axes}.{hint}", setting)
    if "t" in used and case.time is None:
        raise SettingError(f"depends on t, but the problem is steady: it has no [time].{hint}", setting)


def build_fields(case: "Case", dimension: int) -> Fields:
    formulas = parse_fields(case)
    check_coordinates(case, formulas, dimension)
    used = {name for formula in formulas.by_setting.values() for name in formula.inputs}
    data: dict[str, GriddedData] = {}
    try:
        for name, entry in case.data.items():
            if (setting := f"data.{name}") in used:
                data[setting] = open_data(setting, case.path(entry.file), entry)
                hint = " Pick one index with select."
                _check_available(case, setting, data[setting].coordinates, dimension, hint)
        fields = _assemble(case, formulas, data, dimension)
        if data:
            check_coverage(case, fields, dimension)
        return fields
    except BaseException:
        for opened in data.values():
            opened.close()
        raise


def _assemble(case: "Case", formulas: Formulas, data: dict[str, GriddedData], dimension: int) -> Fields:
    def python(setting: str, component: int | None = None) -> PythonFunction:
        function = PythonFunction(formulas.functions[setting], setting, dimension, component)
        # A function of t may serve a steady problem too, at t = 0.
        _check_available(case, setting, [name for name in function.coordinates if name != "t"], dimension)
        return function

    sources: dict[str, Source] = {**data, **{setting: python(setting) for setting in formulas.functions}}

    def field(setting: str, inputs: Mapping[str, Source] = sources) -> Field:
        return Field(case, setting, formulas.texts[setting], formulas.by_setting[setting], inputs)

    def optional(setting: str) -> Field | None:
        return field(setting) if setting in formulas.by_setting else None

    def velocity(axis: int) -> Field:
        setting = "equation.velocity"
        if callable(case.equation.velocity):
            return field(setting, {setting: python(setting, axis)})
        return optional(f"{setting}[{axis + 1}]") or Field(
            case, setting, "0", Formula(Node(constant=0.0)), {}
        )

    def boundary(setting: str, sides: tuple[str, ...]) -> Boundary:
        parts = (optional(f"{setting}.{name}") for name in ("where", "value", "flux", "transfer", "ambient"))
        sides = tuple(side.strip().lower() if case.domain.box else side for side in sides)
        return Boundary(setting, ("all",) if "all" in sides else sides, *parts)

    capacity = field("equation.capacity")
    if capacity.depends_on_time:
        raise SettingError("depends on t, but must be a field of space alone.", capacity.setting)
    counts = range(1, dimension + 1)
    return Fields(
        velocity=tuple(velocity(axis) for axis in range(dimension)),
        diffusion=optional("equation.diffusion")
        or tuple(tuple(field(f"equation.diffusion[{i}][{j}]") for j in counts) for i in counts),
        reaction=field("equation.reaction"),
        source=field("equation.source"),
        capacity=capacity,
        initial=optional("equation.initial"),
        exact=optional("equation.exact"),
        boundaries=tuple(boundary(f"boundary[{n}]", entry.sides) for n, entry in enumerate(case.boundary, 1)),
        data=tuple(data.values()),
    )
