"""NumPy arrays and torch tensors, out and in."""

import sys
import typing
from typing import Any

from .. import _core

Cells = _core.Column | list[Any]


def from_numpy(np: Any, value: Any) -> object:
    if isinstance(value, np.generic):
        value = np.asarray(value)
    elif not isinstance(value, np.ndarray):
        return str(value) if isinstance(value, np.dtype) else NotImplemented
    if value.dtype.names and value.ndim == 1:
        return _core.ColumnTable(
            value.dtype.names, [_field_cells(np, value[name]) for name in value.dtype.names], len(value)
        )
    if value.dtype.names and value.ndim == 0:
        return {name: value[name] for name in value.dtype.names}
    if value.dtype == object and (figure := _one_figure(value)) is not None:
        return figure
    return _core.Tensor(cells_of(np, value), value.shape)


def _field_cells(np: Any, field: Any) -> Cells:
    return cells_of(np, field) if field.ndim == 1 and not field.dtype.names else list(field)


def _one_figure(array: Any) -> object:
    """Returns the one figure that an array of axes is on, as from `DataFrame.hist()`, or else `None`."""
    axes_class = getattr(sys.modules.get("matplotlib.axes"), "Axes", ())
    if not array.size or not all(isinstance(each, axes_class) for each in array.flat):
        return None
    figures = {each.figure.figure for each in array.flat}
    return figures.pop() if len(figures) == 1 else None


def from_torch(torch: Any, value: Any) -> object:
    if not isinstance(value, torch.Tensor):
        return NotImplemented
    value = value.detach().cpu()
    value = value.dequantize() if value.is_quantized else value.to_dense()
    if value.is_floating_point() and value.dtype not in (torch.float16, torch.float32, torch.float64):
        value = value.float()
    return value.resolve_conj().resolve_neg().numpy() if "numpy" in sys.modules else value.tolist()


def cells_of(np: Any, array: Any, missing: Any = None, zone: str | None = None) -> Cells:
    """Returns an array's values in row-major order, as a buffer for the core where its dtype allows."""
    if "numpy.ma" in sys.modules and np.ma.isMaskedArray(array):
        if array.dtype.names:
            return list(array.ravel().tolist())
        missing = np.ma.getmaskarray(array)
        array = array.data
    flat = np.asarray(array).ravel()
    if not flat.dtype.isnative:
        flat = flat.astype(flat.dtype.newbyteorder("="))
    code = flat.dtype.str[1:]
    if flat.dtype.kind in "Mm":
        flat, code = _in_known_unit(np, flat)
        missing = np.isnat(flat) if missing is None else np.isnat(flat) | missing.ravel()
    elif flat.dtype.kind == "f" and flat.itemsize > 8:
        flat = flat.astype("f8")
        code = "f8"
    if flat.dtype.kind in "biufMm":
        mask = None if missing is None else np.ascontiguousarray(missing).ravel().view("u1")
        if (column := _core.Column.from_buffer(code, flat.view("u1"), mask, zone)) is not None:
            return column
    values: list[Any] = flat.tolist()
    return values if missing is None else [None if gap else v for v, gap in zip(values, missing.ravel(), strict=True)]


def _in_known_unit(np: Any, flat: Any) -> tuple[Any, str]:
    """Returns the times in a unit that Arrow has, which is s, ms, us or ns, and that unit."""
    kind = flat.dtype.kind + "8"
    unit, _ = np.datetime_data(flat.dtype)
    if kind == "M8" and unit in ("Y", "M", "W", "D"):
        return flat.astype("M8[ms]"), "date[ms]"
    if unit not in ("s", "ms", "us", "ns"):
        unit = "ns" if unit in ("ps", "fs", "as") else "s"
    return flat.astype(f"{kind}[{unit}]", copy=False), f"{kind}[{unit}]"


def array_dtype(hint: Any) -> tuple[bool, Any]:
    """Returns whether `hint` is `np.ndarray` or `NDArray[...]`, and the dtype if it names a definite one."""
    np = sys.modules.get("numpy")
    origin = typing.get_origin(hint) or hint
    origin = typing.get_origin(getattr(origin, "__value__", None)) or origin  # NDArray may be a `type` alias.
    if np is None or origin is not np.ndarray:
        return False, None
    last = (typing.get_args(hint) or (None,))[-1]
    scalar = (typing.get_args(last) or (None,))[0] if typing.get_origin(last) is np.dtype else last
    scalar = typing.get_origin(scalar) or scalar
    scalar = {np.floating: np.float64, np.integer: np.int64, np.signedinteger: np.int64}.get(scalar, scalar)
    is_definite = scalar in (int, float, bool, str) or scalar in np.sctypeDict.values()
    return True, np.dtype(scalar) if is_definite else None


def to_array(value: object, dtype: Any) -> Any:
    """Raises `ValueError` where NumPy would round, wrap or turn numbers into text."""
    np = sys.modules["numpy"]
    if not isinstance(value, list):
        raise ValueError("expected a list, or nested lists")
    cells = np.array(value, dtype=object)
    kinds = set(map(type, cells.ravel()))
    if list in kinds:
        raise ValueError("expected nested lists of equal lengths")
    if dtype is None:
        dtype = np.dtype(_natural_dtype(cells, kinds))
    elif dtype.kind in "iuf" and str in kinds:
        cells = np.frompyfunc(_number, 1, 1)(cells)
    try:
        with np.errstate(over="raise", invalid="raise"):
            array = cells.astype(dtype)
    except (ValueError, TypeError, OverflowError, FloatingPointError):
        raise ValueError(f"expected values that fit {dtype.name}") from None
    if (dtype.kind in "iub" and not (array == cells).all()) or (dtype.kind == "U" and type(None) in kinds):
        raise ValueError(f"expected values that fit {dtype.name}")
    return array


def _natural_dtype(cells: Any, kinds: set[type]) -> type:
    if kinds in ({bool}, {str}):
        return kinds.pop()
    largest = max((abs(cell) for cell in cells.ravel() if type(cell) is int), default=0) if int in kinds else 0
    if kinds == {int}:
        return int if largest < 2**63 else object
    return float if kinds <= {int, float, type(None)} and largest <= 2**53 else object


def _number(cell: object) -> object:
    try:
        return _core.decode(cell) if isinstance(cell, str) else cell
    except ValueError:
        raise ValueError("expected numbers, got text") from None
