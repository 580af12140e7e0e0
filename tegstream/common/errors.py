"""The errors and the warning that tegstream raises on purpose.

A caller's mistake is a `UsageError`, and data that cannot be used is a `DataError`, so that a
program can tell the two apart.
"""

from collections.abc import Iterable


class TegstreamError(ValueError):
    """Base of every error raised on purpose. The message is fit to show to a user."""


class UsageError(TegstreamError):
    """An argument or option is wrong."""


class DataError(TegstreamError):
    """Readings, a model file or saved state cannot be used."""


class TrainingWarning(UserWarning):
    """A model was trained, but its verdicts may mislead."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the choice most like the word, or "" if none is near."""
    from difflib import get_close_matches

    spelling = {choice.casefold(): choice for choice in choices}
    near = get_close_matches(word.casefold(), spelling, n=1)
    return f" Did you mean {spelling[near[0]]!r}?" if near else ""
