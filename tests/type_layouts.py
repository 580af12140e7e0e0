"""Describes a saved type, for the tests that pin the layout of files."""


def plain_layout(kind, layout):
    """Describe a type that is no record. The function `layout` describes the types within it."""
    parts = [getattr(kind, name, None) for name in ("item_type", "key_type", "value_type")]
    parts += [*getattr(kind, "types", ()), *getattr(kind, "item_types", ())]
    name = type(kind).__name__.removesuffix("Type").lower()
    inner = [layout(part) for part in parts if part] + sorted(getattr(kind, "values", ()))
    return [name, *inner] if inner else name
