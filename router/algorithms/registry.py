"""Algorithms by name, and the `NAME:key=value,key=value` way to write one."""

import inspect
import math
from typing import Any, Final, NamedTuple

import msgspec
import msgspec.inspect as kinds

from router.algorithms.base import Algorithm, Context, Params
from router.algorithms.shortest import Ecmp, Shortest
from router.algorithms.trailblazer import TrailBlazer
from router.errors import InputError, quote, suggest

DEFAULT: Final = "trailblazer"
ALGORITHMS: Final[dict[str, type[Algorithm[Any]]]] = {"trailblazer": TrailBlazer, "shortest": Shortest, "ecmp": Ecmp}


class Parameter(msgspec.Struct, frozen=True):
    name: str
    default: Any
    accepts: str
    description: str
    symbol: str | None


class AlgorithmSpec(NamedTuple):
    """An algorithm with its parameters, checked. `text` is how it was written, without spaces."""

    text: str
    algorithm: type[Algorithm[Any]]
    params: Params

    def build(self, context: Context) -> Algorithm[Any]:
        return self.algorithm(context, self.params)


def find(name: str) -> type[Algorithm[Any]]:
    if name not in ALGORITHMS:
        raise InputError(f"no algorithm {quote(name)}. {suggest(name, ALGORITHMS)}")
    return ALGORITHMS[name]


def summary(algorithm: type[Algorithm[Any]]) -> str:
    return (inspect.getdoc(algorithm) or "").partition("\n")[0]


def parameters(algorithm: type[Algorithm[Any]]) -> dict[str, Parameter]:
    """The algorithm's own parameters, then those that all take."""
    found = {}
    for field in sorted(msgspec.structs.fields(algorithm.Parameters), key=lambda f: f.name in Params.__struct_fields__):
        kind, description, symbol = kinds.type_info(field.type), "", None
        if isinstance(kind, kinds.Metadata):
            description = (kind.extra_json_schema or {}).get("description", "")
            symbol = (kind.extra or {}).get("symbol")
            kind = kind.type
        found[field.name] = Parameter(field.name, field.default, _accepts(kind), description, symbol)
    return found


def parse(text: str) -> AlgorithmSpec:
    name, _, settings = (part.strip() for part in text.partition(":"))
    algorithm = find(name)
    types = {field.name: field.type for field in msgspec.structs.fields(algorithm.Parameters)}
    values: dict[str, Any] = {}
    written = []
    for setting in filter(str.strip, settings.split(",")):
        key, equals, value = (part.strip() for part in setting.partition("="))
        if key not in types:
            raise InputError(f"{name} has no parameter {quote(key)}. {suggest(key, types)}")
        if key in values:
            raise InputError(f"{name}: {key} is given twice")
        try:
            values[key] = _convert(value, types[key])
        except ValueError:
            cause = f"{key} cannot be {quote(value)}" if equals else f"{key} has no value"
            raise InputError(f"{name}: {cause}. It takes {parameters(algorithm)[key].accepts}.") from None
        written.append(f"{key}={value}")
    return AlgorithmSpec(f"{name}:{','.join(written)}" if written else name, algorithm, algorithm.Parameters(**values))


def _convert(text: str, annotation: Any) -> Any:
    try:
        value = msgspec.convert(text, annotation, strict=False)
    except msgspec.ValidationError:
        value = msgspec.convert(float(text), annotation, strict=False)  # ".5" and "+1" are not JSON numbers
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(text)
    return value


def _accepts(kind: kinds.Type) -> str:
    if isinstance(kind, kinds.LiteralType):
        return " | ".join(map(str, kind.values))
    if isinstance(kind, kinds.BoolType):
        return "true | false"
    if not isinstance(kind, kinds.IntType | kinds.FloatType):
        return "text"
    noun = "a whole number" if isinstance(kind, kinds.IntType) else "a number"
    signs = ((">=", kind.ge), (">", kind.gt), ("<=", kind.le), ("<", kind.lt))
    return f"{noun} {', '.join(f'{sign} {limit:g}' for sign, limit in signs if limit is not None)}".strip()
