"""Declares the keys of our files on the fields that keep their values, so that each is described in one place.

    delay_s: Annotated[float, Key("delay", Delay(most_s=10), "The propagation delay.")] = 0.001

The key's type gives its unit and range, and the field's default is the key's. Readers, writers and the JSON Schemas
take all of that from `declared_on`.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeVar, get_type_hints

import msgspec

from emu.support.document import Value
from emu.topology.value_types import Schema, ValueType


@dataclass(frozen=True)
class Key:
    """A key as users write it, with the type of its value and a sentence on what it means."""

    name: str
    type: ValueType
    description: str
    _: KW_ONLY
    field: str = ""
    default: Any = msgspec.NODEFAULT

    def schema(self) -> Schema:
        has_default = self.default not in (msgspec.NODEFAULT, None)
        written = self.type.write(self.default) if has_default else None
        default = f"The default is {str(written).lower() if written is False else written}." if has_default else ""
        sentences = filter(None, (self.description, self.type.unit_note, default))
        return {"description": " ".join(sentences)} | self.type.schema()

    def read(self, fields: Mapping[str, Value]) -> Any:
        """Its value among an object's members, or its default if it is not there."""
        return self.type.read(fields[self.name]) if self.name in fields else self.default


@dataclass(frozen=True)
class Object(ValueType):
    """A value that is an object with keys of its own. Reading it gives its members, still to be read by those keys."""

    keys: Mapping[str, Key]
    required: tuple[str, ...] = ()

    def read(self, value: Value) -> dict[str, Value]:
        return value.fields(self.keys, self.required)

    def schema(self) -> Schema:
        members = {name: key.schema() for name, key in self.keys.items()}
        return {"type": "object", "properties": members, "additionalProperties": False, "required": list(self.required)}


AnyKey = TypeVar("AnyKey", bound=Key)


def declared_on(struct: type[msgspec.Struct], kind: type[AnyKey]) -> dict[str, AnyKey]:
    """The keys on a struct's fields, by name, each completed with its field's name and default."""
    hints = get_type_hints(struct, include_extras=True)
    return {
        key.name: dataclasses.replace(key, field=field.name, default=field.default)
        for field in msgspec.structs.fields(struct)
        for key in getattr(hints[field.name], "__metadata__", ())
        if isinstance(key, kind)
    }


def by_name(*keys: AnyKey) -> dict[str, AnyKey]:
    return {key.name: key for key in keys}
