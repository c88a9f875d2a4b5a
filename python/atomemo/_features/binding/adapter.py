"""Validating with pydantic the parameters that are more than a plain scalar. It is imported only if there is one."""

import itertools
import sys
import typing
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Annotated, Any, NotRequired, Required

from pydantic import ConfigDict, PydanticUserError, TypeAdapter, ValidationError, with_config
from pydantic.errors import PydanticUndefinedAnnotation
from pydantic.fields import FieldInfo
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import PydanticSerializationError, SchemaError, core_schema
from typing_extensions import TypedDict

from ... import _core
from ..._base.budget import check_memory
from ..._base.errors import NOT_IN_JSON, DefinitionError, Problem, problems_in
from ..._base.hints import annotated, is_union, parts_of, union_of
from ..._tables.options import FromFile
from ..._tables.typed import Rows
from ..._values.core_schemas import rewritten, schema_parts
from ..._values.results import convert_as_input, plain
from ..._values.validators import MAX_PROBLEMS, failing_fast, validator_of
from .data_types import Conversion, conversion_for, image_conversion, is_image, marked_table, saved_conversion
from .defaults import fits_in_a_form, takes_encoded_text
from .first_problems import further_problems
from .hints import NO_DEFAULT, Parameter
from .plan import MAX_SMALL_BYTES, Validator
from .saved_marker import Saved

ITEMS_BETWEEN_CHECKS = 1024

_items = itertools.count()


class _Schemas(GenerateJsonSchema):
    ignored_warning_kinds = {"skipped-choice", "non-serializable-default"}  # noqa: RUF012

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False  # The core makes the same title for every kind of declaration.

    def sort(self, value: Any, parent_key: str | None = None) -> Any:
        return value

    def is_instance_schema(self, schema: Any) -> dict[str, Any]:
        conversion = conversion_for(schema["cls"])
        return super().is_instance_schema(schema) if conversion is None else dict(conversion.schema)

    def decimal_schema(self, schema: Any) -> dict[str, Any]:
        described = super().decimal_schema(schema)
        for member in described.get("anyOf", ()):
            if member["type"] == "string":
                member["format"] = "decimal"
        return described

    def default_schema(self, schema: Any) -> dict[str, Any]:
        described = super().default_schema(schema)
        if described.get("default") is not None and takes_encoded_text(described):
            del described["default"]
        return described

    def encode_default(self, dft: Any) -> Any:
        if not fits_in_a_form(dft):
            raise PydanticSerializationError("JSON would change this default")
        try:
            return plain(dft, converter=convert_as_input)
        except _core.EncodeError as error:
            raise PydanticSerializationError(str(error)) from None


class Adapter:
    """Validates the values of a form, and builds them into instances."""

    def __init__(self, hint: Any) -> None:
        try:
            self._adapter: TypeAdapter[Any] = TypeAdapter(hint)
            self.schema = self._adapter.json_schema(schema_generator=_Schemas)
            self._core_schema = _with_conversions_in_models(self._adapter.core_schema)
            is_unchanged = not any(map(_conversion_of, schema_parts(self._adapter.core_schema)))
            self._validate = (
                self._adapter.validator.validate_python if is_unchanged else validator_of(self._core_schema)
            )
            self._has_aliases = any("validation_alias" in part for part in schema_parts(self._core_schema))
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

    def validate(
        self, values: object, problems: list[Problem], root: str = "", size: int = 0, is_large: bool = False
    ) -> Any:
        """Returns the instance; or `None`, with more `problems`, if the values are wrong.

        `size` is that of their JSON. If they are large, other threads get their turns meanwhile.
        """
        try:
            return self._validator_for(size, is_large)(values)
        except ValidationError as error:
            refusal = error
        try:
            return self._after_refusal(refusal, values, problems, root, size, is_large)
        finally:
            del refusal  # Its traceback holds this frame, and so the values, in a cycle.

    @property
    def for_small_values(self) -> Validator:
        """Returns the two steps of `validate`, for the core to take."""
        return Validator(self._validator_for(0, False), ValidationError, self._after_refusal)

    def _validator_for(self, size: int, is_large: bool) -> Callable[..., Any]:
        is_small = size <= MAX_SMALL_BYTES
        validate = self._validate if is_small else self._validate_in_turns if is_large else self._validate_to_first
        # A model's own output has its fields' names, and may come back from an earlier step.
        return partial(validate, by_name=True, by_alias=True) if self._has_aliases else validate

    def _after_refusal(
        self,
        refusal: ValidationError | None,
        values: object,
        problems: list[Problem],
        root: str,
        size: int = 0,
        is_large: bool = False,
    ) -> Any:
        """Returns the instance all the same if only a strict model minds that the values came as JSON."""
        is_small = size <= MAX_SMALL_BYTES
        validate = self._validator_for(size, is_large)
        if refusal is not None and _is_only_not_in_json(refusal):
            validate = partial(validate, strict=False, by_name=True, by_alias=True)
            try:
                instance = validate(values)
            except ValidationError as error:
                refusal = error
            else:
                refusal = None if is_small else self._strict_refusal(values)
        if refusal is None:
            return instance
        found = problems_in(refusal, root)
        if not is_small and len(found) < MAX_PROBLEMS:
            found += further_problems(validate, values, refusal, root)[: MAX_PROBLEMS - len(found)]
        known = {problem.path for problem in problems}
        problems += [problem for problem in found if problem.path not in known]
        del refusal  # Its traceback holds this frame, and so the values, in a cycle.
        return None

    def _strict_refusal(self, values: object) -> ValidationError | None:
        """Looks at the items after the first, which a validator that fails fast has not judged strictly."""
        try:
            self._validate(values, by_name=True, by_alias=True)
        except ValidationError as error:
            return None if _is_only_not_in_json(error) else error
        return None

    @cached_property
    def _validate_to_first(self) -> Callable[..., Any]:
        """Makes a validator that stops at the first bad item of each collection."""
        return validator_of(rewritten(self._core_schema, failing_fast))

    @cached_property
    def _validate_in_turns(self) -> Callable[..., Any]:
        """Makes a validator that lets other threads run.

        pydantic keeps the GIL until it is done. Python hands it on at each call of a function, however empty.
        """
        return validator_of(rewritten(self._core_schema, lambda part: failing_fast(_with_pauses(part))))


def _is_only_not_in_json(error: ValidationError) -> bool:
    details = error.errors(include_url=False, include_input=False, include_context=False)
    return all(detail["type"] in NOT_IN_JSON for detail in details)


def _conversion_of(schema: dict[str, Any]) -> Conversion | None:
    return conversion_for(schema.get("cls")) if schema.get("type") == "is-instance" else None


def _with_conversions_in_models(schema: Any) -> Any:
    """Makes each table or array in a model from its JSON, where pydantic would only check its class."""

    def converting(part: dict[str, Any]) -> Any:
        conversion = _conversion_of(part)
        return part if conversion is None else core_schema.no_info_plain_validator_function(conversion.convert)

    return rewritten(schema, converting)


def _with_pauses(schema: dict[str, Any]) -> Any:
    """Calls a Python function after each item of a list, or value of a dict, that is an object."""
    for key in ("items_schema", "values_schema"):
        if isinstance(schema.get(key), dict) and schema[key]["type"] not in ("any", "int", "float", "str", "bool"):
            schema[key] = core_schema.no_info_after_validator_function(_after_item, schema[key])
    return schema


def _after_item(value: object) -> object:
    """Checks the call's memory now and then. A model takes hundreds of bytes, and its JSON may have two."""
    if next(_items) % ITEMS_BETWEEN_CHECKS == 0:
        check_memory()
    return value


def _as_typed_dict(parameters: Sequence[Parameter]) -> Any:
    fields = {}
    for name, hint, default in parameters:
        hint = _with_conversions(hint)
        if isinstance(default, FieldInfo):
            fields[name] = Annotated[hint, default]
        else:
            fields[name] = hint if default is NO_DEFAULT else NotRequired[hint]
    typed_dict = TypedDict("Parameters", fields)  # type: ignore[misc]
    return with_config(ConfigDict(arbitrary_types_allowed=True))(typed_dict)


def _with_conversions(hint: Any, from_file: FromFile | None = None, rows: Rows | None = None) -> Any:
    """Returns `hint` with a conversion on each table, array and image in it."""
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if origin is Annotated:
        if bare := next((item for item in arguments[1:] if item is FromFile or item is Saved), None):
            raise DefinitionError(f"write {bare.__name__}() with its parentheses")
        if saved := next((item for item in arguments if isinstance(item, Saved)), None):
            file = Annotated[Any, saved_conversion(arguments[0], saved)]
            optional_file = union_of([file, None]) if parts_of(arguments[0]).is_nullable else file
            return annotated(optional_file, *(item for item in arguments[1:] if item is not saved))
        from_file = next((item for item in arguments if isinstance(item, FromFile)), from_file)
        rows = next((item for item in arguments if isinstance(item, Rows)), rows)
        others = [item for item in arguments[1:] if not isinstance(item, FromFile | Rows)]
        return annotated(_with_conversions(arguments[0], from_file, rows), *others)
    is_marked = from_file is not None or rows is not None
    conversion = marked_table(hint, from_file, rows) if is_marked else conversion_for(hint)
    if conversion is not None or is_image(hint):
        return Annotated[Any, conversion or image_conversion()]
    if typing.is_typeddict(hint) and sys.version_info < (3, 12):
        return _as_pydantic_wants_it(hint)
    if is_union(hint) or (origin is not None and origin.__module__ in ("builtins", "collections.abc")):
        converted = tuple(_with_conversions(argument, from_file, rows) for argument in arguments)
        if all(new is old for new, old in zip(converted, arguments, strict=True)):
            return hint
        return union_of(converted) if is_union(hint) else origin[converted]
    if from_file is not None and hint not in (type(None), str, ...):
        libraries = "pd.DataFrame, pl.DataFrame or pa.Table"
        raise DefinitionError(f"FromFile marks a {libraries}; for any other file take a File")
    if rows is not None and hint not in (type(None), str, ...):
        raise DefinitionError("Rows marks a pd.DataFrame, pl.DataFrame or pa.Table")
    return hint


def _as_pydantic_wants_it(standard: Any) -> Any:
    """Rebuilds a `TypedDict` with typing_extensions. Before Python 3.12, pydantic refuses the standard one."""
    fields = {}
    for name, hint in typing.get_type_hints(standard, include_extras=True).items():
        wrapper = typing.get_origin(hint)
        if wrapper in (Required, NotRequired):
            hint = typing.get_args(hint)[0]
        else:
            wrapper = Required if name in standard.__required_keys__ else NotRequired
        fields[name] = wrapper[_with_conversions(hint)]
    return TypedDict(standard.__name__, fields)  # type: ignore[operator]
