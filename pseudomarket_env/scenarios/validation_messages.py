"""Turns pydantic's list of validation errors into one message that says what to correct."""

from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from pseudomarket_env.errors import shown, suggestion

_NEEDS = {
    "greater_than": "above {gt}",
    "greater_than_equal": "at least {ge}",
    "less_than": "below {lt}",
    "less_than_equal": "at most {le}",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "dict_type": "a table of keys and values",
    "finite_number": "a finite number",
    "float_parsing": "a number",
    "float_type": "a number",
    "int_from_float": "a whole number",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "literal_error": "{expected}",
    "model_type": "a table of keys and values",
    "string_too_long": "at most {max_length} characters",
    "string_too_short": "at least {min_length} character",
    "string_type": "text in quotes",
    "tuple_type": "a list",
}


def validation_message(error: ValidationError, model: type[BaseModel]) -> str:
    """Return the first problem in the form "key: what is wrong".

    An unknown key is reported before anything else, because a mistyped key also shows up as a
    missing one, and the typo is the real cause.
    """
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    key = ".".join(str(part) for part in problem["loc"])
    return f"{key}: {_describe(problem, model)}" if key else _describe(problem, model)


def _describe(problem: ErrorDetails, model: type[BaseModel]) -> str:
    kind, context = problem["type"], problem.get("ctx", {})
    if kind == "extra_forbidden":
        return "unknown key. " + _mend_for_unknown_key(problem["loc"], model)
    if kind == "missing":
        return "this key is required. Add it."
    if kind == "value_error":
        return f"{context['error']}" + "." * (str(context["error"])[-1:] not in ".?")
    if kind == "too_short":
        return "the list is empty. Add an entry."
    if kind == "too_long":
        return f"the list is too long. The limit is {context['max_length']:,} entries."
    if kind in _NEEDS:
        bounds = {
            name: bound if isinstance(bound, str) else f"{bound:,.10g}"
            for name, bound in context.items()
        }
        return f"must be {_NEEDS[kind].format(**bounds)}, not {shown(problem['input'])}."
    return f"{problem['msg']}."


def _mend_for_unknown_key(location: tuple[int | str, ...], root: type[BaseModel]) -> str:
    """Return advice on an unknown key: the level at which it belongs, or a similar known key."""
    model, key = root, str(location[-1])
    for part in location[:-1]:
        if isinstance(part, str):
            model = _model_inside(model.model_fields[part].annotation) or model
    if key in root.model_fields:
        return "It belongs at the top level: in TOML, above the first [[table]]."
    for name, field in model.model_fields.items():
        if (inner := _model_inside(field.annotation)) and key in inner.model_fields:
            return f"It belongs inside an entry of {name}, as in {name}.0.{key}."
    return suggestion(key, model.model_fields)


def _model_inside(annotation: Any) -> type[BaseModel] | None:
    """Return the first pydantic model in a type annotation such as `tuple[Bidder, ...]`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_inside, get_args(annotation))), None)
