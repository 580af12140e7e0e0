"""The table of which meter is under which. See docs/parents.md.

A family is a parent with its children, and a parent may be a child in another family. A table with
a circle, or with two parents for one child, is refused when it is made.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from tegstream.common.errors import DataError, UsageError, suggest
from tegstream.common.text import counted, first_few
from tegstream.series.from_tables import as_name
from tegstream.series.names import meters_in

MAX_CHILDREN = 2000
_MOST_NAMED = 5


class Parents:
    """A table of children and their parents, which never changes.

    >>> Parents([("flat", "block"), ("block", "T1")]).root_of("flat")
    'T1'
    """

    def __init__(self, pairs: Iterable[tuple[str, str]] = (), source: str = "parents=") -> None:
        self.source = source
        self.parent_of: dict[str, str] = {}
        children = defaultdict(list)
        for child, parent in pairs:
            if child in self.parent_of:
                self._refuse_second(child, parent)
                continue
            self.parent_of[child] = parent
            children[parent].append(child)
            if len(children[parent]) > MAX_CHILDREN:
                raise DataError(
                    f"{source}: {parent!r} has over {MAX_CHILDREN:,} children, which is the limit. "
                    "List them under the meters that are nearer to them."
                )
        self.children_of = {parent: sorted(names) for parent, names in children.items()}
        self._roots: dict[str, str] = {}
        for child in self.parent_of:
            self._find_root(child)

    def __bool__(self) -> bool:
        return bool(self.parent_of)

    def root_of(self, meter: str) -> str:
        """The topmost meter above it, or else itself."""
        return self._roots.get(meter, meter)

    def families_of(self, meter: str | None) -> list[str]:
        """The parents of a meter's families: its own parent, and itself if it is one."""
        above = [self.parent_of[meter]] if meter in self.parent_of else []
        return [*above, meter] if meter in self.children_of else above

    def doubts(self, series: Iterable[str | None], lacking: str) -> Iterator[str]:
        """Warnings on the listed meters that are not among these `series`.

        `lacking` says what such a meter lacks, such as "readings". If that is every parent, the
        table is refused.
        """
        known = set(filter(None, meters_in(series)))
        parents = [name for name in self.children_of if name not in known]
        if parents and len(parents) == len(self.children_of):
            raise DataError(
                f"{self.source}: none of its parents has {lacking}: "
                f"{first_few(parents, _MOST_NAMED)}. A parent is a meter in the feed, under the "
                f"same name.{suggest(parents[0], known)}"
            )
        children = [name for name in self.parent_of if name not in known]
        for names, noun, effect in (
            (parents, "parent", "Nothing is balanced under such a parent."),
            (children, "listed meter", "What such a meter draws counts as unmetered."),
        ):
            if names:
                yield (
                    f"Warning: {self.source} has {counted(len(names), noun)} without {lacking}: "
                    f"{first_few(names, _MOST_NAMED)}. {effect}{suggest(names[0], known)}"
                )

    def _refuse_second(self, child: str, parent: str) -> None:
        if (first := self.parent_of[child]) != parent:
            raise DataError(
                f"{self.source}: {child!r} is under both {first!r} and {parent!r}. Keep one."
            )

    def _find_root(self, meter: str) -> None:
        path: dict[str, None] = {}
        while meter in self.parent_of and meter not in self._roots:
            if meter in path:
                circle = list(path)[list(path).index(meter) :]
                raise DataError(
                    f"{self.source} has a circle: {meter!r} is under itself, by way of "
                    f"{first_few(circle, _MOST_NAMED)}. Take out one of those rows."
                )
            path[meter] = None
            meter = self.parent_of[meter]
        self._roots.update(dict.fromkeys(path, self.root_of(meter)))


NO_PARENTS = Parents()


def as_parents(given: Any) -> Parents:
    """From a mapping or Series of child to parent, or a DataFrame with `meter` and `parent`."""
    if given is None or isinstance(given, Parents):
        return given or NO_PARENTS
    if {"meter", "parent"} <= set(getattr(given, "columns", ())):
        pairs = zip(given["meter"], given["parent"], strict=True)
    elif hasattr(given, "items") and not hasattr(given, "columns"):
        pairs = given.items()
    else:
        raise UsageError(
            "parents= takes a dict such as {'home 7': 'T1'}, or a DataFrame with the columns "
            "meter and parent."
        )
    return Parents(
        (str(as_name(child)), str(as_name(parent))) for child, parent in pairs if _is_given(parent)
    )


def _is_given(parent: object) -> bool:
    if isinstance(parent, str):
        return bool(parent)
    return str(parent) not in ("None", "nan", "<NA>")
