"""Rewords the engine's messages, which advise command-line flags, for the epoch detector.

A flag that the detector has a parameter for is replaced by that parameter. Advice to use any other
flag is replaced by something that a river user can do.
"""

import re

from tegstream.common.errors import TegstreamError

# Flags that the detector has a parameter for. A longer one stands before one that it begins with.
_PARAMETERS = {
    "--method adaptive": 'method="adaptive"',
    "--no-cumulative": "cumulative=False",
    "--min-coverage": "min_coverage",
    "--epoch 336": "epoch_size=336",
    "--epoch": "epoch_size",
    "--step 48": "step=48",
    "--step": "step",
    "--bins": "n_bins",
    "--keep": "keep",
    "--lateness": "lateness",
    "--meter": "meter=",
    "--time": "time=",
}
# Options that it lacks, and what to do in their place.
_WAYS_OUT = {
    "--interval": "You can resample the readings, or use ReadingScorer, which takes any times.",
    "--valid-range": "Give None in place of a reading that is an error code.",
    "--warmup": "Train a model for it, or leave out model= so that every meter warms up.",
    "--channel": "Give feature= a list of their keys.",
    "--origin": "Check their dates.",
    "--tz": "Give all times in one form.",
    "--where": "You can share the meters among several detectors.",
    "--wide": "If these are meters, give meter=, and a row for each.",
    "`tegstream check`": "ReadingScorer takes any times.",
}
# Many messages name an option both ways: "--step (step)", or "step (--step)".
_SECOND_NAME = re.compile(r"(--[a-z-]+(?: \w+)?) \([^()]*\)| \(--[a-z-]+\)")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z`-])")


def in_detector_terms(message: str) -> str:
    """Return the message with parameters in place of flags, or other advice where there is none.

    >>> in_detector_terms("Too little data. Give a shorter --epoch (epoch_size).")
    'Too little data. Give a shorter epoch_size.'
    """
    message = _SECOND_NAME.sub(r"\1", message)
    for flag, parameter in _PARAMETERS.items():
        message = message.replace(flag, parameter)
    return " ".join(map(_without_lacking_options, _SENTENCE_END.split(message)))


def reword(error: TegstreamError) -> None:
    """Change an error's message in place, which keeps its class and its traceback."""
    error.args = (in_detector_terms(str(error)),)


def _without_lacking_options(sentence: str) -> str:
    """Drop a sentence's advice to use an option that the detector lacks, and add a way out."""
    lacking = next((option for option in _WAYS_OUT if option in sentence), None)
    if lacking is None:
        return sentence
    alternatives = sentence.removesuffix(".").split(", or ")
    kept = ", or ".join(part for part in alternatives if lacking not in part)
    if not kept:
        return _WAYS_OUT[lacking]
    return f"{kept[0].upper()}{kept[1:]}. {_WAYS_OUT[lacking]}"
