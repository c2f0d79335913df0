"""Specification classes: a plan's sections and the library's arguments are the same objects."""

import dataclasses
import functools
import os
import typing
from collections.abc import Mapping
from operator import attrgetter
from typing import Annotated, Any, TypeVar, dataclass_transform

import numpy as np
import pydantic
from pydantic import BeforeValidator, Field
from pydantic_core import ArgsKwargs

from mi_toolkit.core.errors import InputError, Note, suggestion
from mi_toolkit.core.labels import clean, label

T = TypeVar("T")


def _to_label(value: object) -> object:
    return label(value) if isinstance(value, str | int | float | np.number) else value


def _to_name(value: object) -> object:
    return clean(value) if isinstance(value, str) else value


def _to_tuple(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.tolist()
    return (value,) if isinstance(value, str | int | float) else value


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


Label = Annotated[str, BeforeValidator(_to_label)]
Name = Annotated[str, BeforeValidator(_to_name), Field(min_length=1)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Count = Annotated[Whole, Field(ge=1, le=10**9)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
# A single value stands for a list of one.
Many = Annotated[tuple[T, ...], BeforeValidator(_to_tuple)]


@functools.cache
def _validator(cls: type) -> Any:
    """Built on first use: a run needs few of them, and all would take a fifth of its time."""
    return pydantic.TypeAdapter(cls).validator


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(dataclasses.field,))
def specification(cls: type[T]) -> type[T]:
    """Make `cls` a frozen, validated dataclass whose errors are `InputError`s in plain words."""
    made: Any = dataclasses.dataclass(frozen=True, kw_only=True)(cls)
    made.__pydantic_config__ = pydantic.ConfigDict(extra="forbid", allow_inf_nan=False)

    @functools.wraps(made.__init__)
    def initialize(self: Any, /, *arguments: Any, **keywords: Any) -> None:
        try:
            _validator(made).validate_python(ArgsKwargs(arguments, keywords), self_instance=self)
        except pydantic.ValidationError as error:
            raise InputError(*_explain(error, type(self))) from None

    made.__init__ = initialize
    return made


def _nested(annotation: Any) -> Any:
    """The specification class inside a type annotation, if there is one."""
    if isinstance(annotation, type) and dataclasses.is_dataclass(annotation):
        return annotation
    return next(filter(None, map(_nested, typing.get_args(annotation))), None)


def _locate(cls: Any, location: tuple[int | str, ...]) -> tuple[str, Any]:
    """The dotted key of an error, without the names of union members, and the class that holds it."""
    keys, holder = [], cls
    for step in location:
        fields = {field.name: field.type for field in dataclasses.fields(cls)} if cls else {}
        holder = cls
        if step in fields:
            keys.append(str(step))
            cls = _nested(fields[str(step)])
    return ".".join(keys), holder


def _explain(error: pydantic.ValidationError, cls: type) -> list[str]:
    problems: dict[str, str] = {}
    for item in sorted(error.errors(), key=lambda item: item["type"].endswith(("_type", "literal_error"))):
        key, holder = _locate(cls, item["loc"])
        cause = item.get("ctx", {}).get("error")
        if item["type"] == "unexpected_keyword_argument":
            unknown = str(item["loc"][-1])
            hint = suggestion(unknown, [field.name for field in dataclasses.fields(holder)])
            problems[f"{key}.{unknown}"] = f'unknown key "{unknown}"{f" in {key}" if key else ""}. {hint}'
        elif item["type"] == "missing" and isinstance(item["loc"][-1], str):
            problems.setdefault(key, f'the key "{key}" is required.')
        elif isinstance(cause, InputError) and not key:
            problems.update(zip(cause.problems, cause.problems, strict=True))
        elif isinstance(cause, InputError):
            problems.setdefault(key, f"{key}: {' '.join(cause.problems)}")
        else:
            rule = str(cause or item["msg"]).replace("Input should be", "must be")
            rule = "must not be empty" if item["type"] == "too_short" and not item["input"] else rule
            rule = rule.replace("a valid tuple", "a list").replace("a valid dictionary", "a table")
            problems.setdefault(key, f"{key or 'an argument'} {rule}, but is {_shown(item['input'])}.")
    return list(problems.values())


def _shown(value: object) -> str:
    text = f'"{value}"' if isinstance(value, str) else repr(value)
    return text if len(text) < 80 else text[:77] + "..."


def plain(value: Any) -> Any:
    """A specification as the tables, lists and values of a plan file."""
    if dataclasses.is_dataclass(value):
        kind = {"kind": value.kind} if hasattr(value, "kind") else {}
        value = kind | {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if callable(value):
        return f"<function {getattr(value, '__qualname__', 'of the user')}>"
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def idle_notes(where: str, spec: Any, default: Any, reasons: Mapping[str, str]) -> list[Note]:
    """A note for each key that the user has set and that does nothing. `reasons` has "" for a key that works."""
    return [
        Note(f"{where}: {key} does nothing, because {reason}.")
        for key, reason in reasons.items()
        if reason and attrgetter(key)(spec) != attrgetter(key)(default)
    ]


def changed_keys(spec: Any) -> dict[str, Any]:
    """Those of a specification that differ from its defaults, as a plan would give them."""
    default = plain(type(spec)())
    return {key: value for key, value in plain(spec).items() if value != default[key]}
