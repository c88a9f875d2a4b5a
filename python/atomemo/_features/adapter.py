"""pydantic, for the parameters that are more than a plain scalar. It is imported only if there is one."""

import sys
import typing
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Annotated, Any, NotRequired, Required

from pydantic import PydanticUserError, TypeAdapter, ValidationError
from pydantic.errors import PydanticUndefinedAnnotation
from pydantic.fields import FieldInfo
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import PydanticSerializationError, SchemaError, SchemaValidator, core_schema
from typing_extensions import TypedDict

from .. import _core
from .._base.errors import DefinitionError, Problem, problems_in
from .._tables.options import FromFile
from .._tables.pending import PendingTable
from .._values.arrays import array_dtype, to_array
from .._values.file import File
from .._values.results import convert_as_input, plain
from .._values.rows import table_library, to_table
from .hints import NO_DEFAULT, Parameter, annotated, is_union, union_of

_TABLE = {"type": "array", "x-atomemo-type": "table"}


class _Schemas(GenerateJsonSchema):
    ignored_warning_kinds = {"skipped-choice", "non-serializable-default"}  # noqa: RUF012

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False  # The core makes the same title for every kind of declaration.

    def sort(self, value: Any, parent_key: str | None = None) -> Any:
        return value

    def decimal_schema(self, schema: Any) -> dict[str, Any]:
        described = super().decimal_schema(schema)
        for member in described.get("anyOf", ()):
            if member["type"] == "string":
                member["format"] = "decimal"
        return described

    def encode_default(self, dft: Any) -> Any:
        try:
            return plain(dft, converter=convert_as_input)
        except _core.EncodeError as error:
            raise PydanticSerializationError(str(error)) from None


class _Converted:
    """Teaches pydantic a type that it does not know."""

    def __init__(self, convert: Callable[[Any], Any], schema: dict[str, Any]) -> None:
        self._convert, self._schema = convert, schema

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> Any:
        return core_schema.no_info_plain_validator_function(self._convert)

    def __get_pydantic_json_schema__(self, schema: object, handler: object) -> dict[str, Any]:
        return dict(self._schema)


class Adapter:
    """Validates the values of a form, and builds them into instances."""

    def __init__(self, hint: Any) -> None:
        try:
            self._adapter: TypeAdapter[Any] = TypeAdapter(hint)
            self.schema = self._adapter.json_schema(schema_generator=_Schemas)
            self._validate = self._adapter.validator.validate_python
        except (PydanticUserError, PydanticUndefinedAnnotation, SchemaError, TypeError) as error:
            raise DefinitionError(
                f"no form can be made of this type ({str(error).split('. ')[0].splitlines()[0]}). "
                "Use JSON's types, a pydantic model, a dataclass, a table, an array or a File."
            ) from None

    @classmethod
    def of_parameters(cls, parameters: Sequence[Parameter]) -> "Adapter":
        try:
            return cls(_as_typed_dict(parameters))
        except RecursionError:
            raise DefinitionError("a TypedDict that holds itself must come from typing_extensions") from None
        except DefinitionError as error:
            if len(parameters) == 1:
                raise DefinitionError(f"parameter {parameters[0].name}: {error}") from None
            for parameter in parameters:
                cls.of_parameters([parameter])
            raise

    def validate(self, values: object, problems: list[Problem], root: str = "", is_large: bool = False) -> Any:
        """`None`, with more `problems`, if the values are wrong."""
        try:
            return self._validate_in_turns(values) if is_large else self._validate(values)
        except ValidationError as error:
            known = {problem.path for problem in problems}
            problems += [problem for problem in problems_in(error, root) if problem.path not in known]
            return None

    @cached_property
    def _validate_in_turns(self) -> Callable[[object], Any]:
        """pydantic keeps the GIL until it is done. Python hands it on at each call of a function, however empty."""
        schema = _with_pauses(self._adapter.core_schema)
        try:
            return SchemaValidator(schema, _use_prebuilt=False).validate_python
        except TypeError:  # An older pydantic, which then pauses only outside models.
            return SchemaValidator(schema).validate_python


def _with_pauses(schema: Any) -> Any:
    """A core schema that calls a Python function after each item of a list, or value of a dict, that is an object."""
    if isinstance(schema, list):
        return [_with_pauses(member) for member in schema]
    if not isinstance(schema, dict):
        return schema
    is_schema = isinstance(schema.get("type"), str)
    kept_whole = ("default", "metadata", "serialization", "expected", "members") if is_schema else ()
    copied = {key: member if key in kept_whole else _with_pauses(member) for key, member in schema.items()}
    for key in ("items_schema", "values_schema") if is_schema else ():
        if isinstance(copied.get(key), dict) and copied[key]["type"] not in ("any", "int", "float", "str", "bool"):
            copied[key] = core_schema.no_info_after_validator_function(_unchanged, copied[key])
    return copied


def _unchanged(value: object) -> object:
    return value


def _as_typed_dict(parameters: Sequence[Parameter]) -> Any:
    fields = {}
    for name, hint, default in parameters:
        hint = _taught(hint, None)
        if isinstance(default, FieldInfo):
            fields[name] = Annotated[hint, default]
        else:
            fields[name] = hint if default is NO_DEFAULT else NotRequired[hint]
    return TypedDict("Parameters", fields)  # type: ignore[operator]


def _taught(hint: Any, from_file: FromFile | None) -> Any:
    """`hint`, with a converter on each table and array in it."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        if any(item is FromFile for item in arguments):
            raise DefinitionError("write FromFile() with its parentheses")
        marker = next((item for item in arguments[1:] if isinstance(item, FromFile)), from_file)
        return annotated(_taught(arguments[0], marker), *(item for item in arguments[1:] if item is not marker))
    if (library := table_library(hint)) is not None:
        if from_file is None:
            return Annotated[Any, _Converted(partial(to_table, library), _TABLE)]
        schema = File.__get_pydantic_json_schema__(None, None)
        return Annotated[Any, _Converted(partial(_pending_table, from_file, library), schema)]
    if typing.is_typeddict(hint) and sys.version_info < (3, 12):
        return _as_pydantic_wants_it(hint)
    is_array, dtype = array_dtype(hint)
    if is_array and from_file is None:
        return Annotated[Any, _Converted(partial(to_array, dtype=dtype), {"x-atomemo-type": "json"})]
    if is_union(hint) or (origin is not None and origin.__module__ in ("builtins", "collections.abc")):
        taught = tuple(_taught(argument, from_file) for argument in arguments)
        if all(new is old for new, old in zip(taught, arguments, strict=True)):
            return hint
        return union_of(taught) if is_union(hint) else origin[taught]
    if from_file is not None and hint not in (type(None), str, ...):
        libraries = "pd.DataFrame, pl.DataFrame or pa.Table"
        raise DefinitionError(f"FromFile marks a {libraries}; for any other file take a File")
    return hint


def _as_pydantic_wants_it(standard: Any) -> Any:
    """Before Python 3.12 it refuses the standard library's `TypedDict`."""
    fields = {}
    for name, hint in typing.get_type_hints(standard, include_extras=True).items():
        wrapper = typing.get_origin(hint)
        if wrapper in (Required, NotRequired):
            hint = typing.get_args(hint)[0]
        else:
            wrapper = Required if name in standard.__required_keys__ else NotRequired
        fields[name] = wrapper[_taught(hint, None)]
    return TypedDict(standard.__name__, fields)  # type: ignore[operator]


def _pending_table(options: FromFile, library: str, value: object) -> PendingTable:
    if not isinstance(value, File):
        raise ValueError("expected a file: CSV, TSV, JSON, JSON Lines, Parquet or Excel")
    return PendingTable(value, options, library)
