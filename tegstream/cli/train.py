from collections import defaultdict
from datetime import datetime
from typing import Any

import click

from tegstream.cli.options import (
    files_argument,
    origin_option,
    refuse_overwriting,
    training_options,
)
from tegstream.cli.output import notice, progress
from tegstream.cli.reading import open_history, reading_options
from tegstream.cli.summary import report_losses
from tegstream.common.errors import DataError
from tegstream.common.notices import Notices
from tegstream.common.text import counted
from tegstream.engine.fleet import Holdout, train_meter
from tegstream.engine.model import Model
from tegstream.engine.settings import Settings
from tegstream.formats.options import ReadOptions
from tegstream.storage.modelfile import ModelFile


@click.command()
@files_argument
@click.option("--output", "-o", metavar="MODEL", required=True, help="The model file to write.")
@training_options
@origin_option
@reading_options
def train(
    files: tuple[str, ...],
    output: str,
    training: dict[str, Any],
    origin: datetime | None,
    flags: ReadOptions,
    notices: Notices,
) -> None:
    """Learn a model for each meter from its history. - is stdin.

    Each of several files is one meter, unless --meter names a column.

    \b
    Example:
      tegstream train dataset/training.csv --method adaptive -o model.json
    """
    settings = Settings.checked(**training)
    refuse_overwriting("-o", output, files)
    models: dict[str | None, Model] = {}
    holdouts, doubted = [], defaultdict(list)
    with open_history(files, flags, notices) as history:
        n_meters = len(history.names.names)
        for name, block in progress(history.meters(), "Training", n_meters):
            try:
                models[name], doubts, holdout = train_meter(history, block, settings, origin)
            except DataError as error:
                if n_meters == 1:
                    raise
                notice(f"Meter {name!r} was not trained. {error}")
                continue
            holdouts.append(holdout)
            for doubt in doubts:
                doubted[doubt].append(name)
        report_losses(notices, history.drops)
    if not models:
        raise DataError("No meter could be trained, so no model file was written.")
    ModelFile(settings, models, history.memory).save(output)

    for doubt, names in doubted.items():
        others = f" and {len(names) - 1:,} more" * (len(names) > 1)
        notices.warn(
            "warnings", f"Warning{f' for meter {names[0]!r}{others}' * (n_meters > 1)}: {doubt}"
        )
    holdout = Holdout(*map(sum, zip(*holdouts, strict=True)))
    if holdout.is_far_above(settings.alpha):
        notice(
            f"Warning: trained on the first three quarters of this history, the model flags "
            f"{holdout.alarms:,} of the last {holdout.epochs:,} epochs "
            f"({holdout.alarms / holdout.epochs:.0%}), far above alpha {settings.alpha:g}%. "
            "Habits drift: try --method adaptive, and compare with `tegstream evaluate`."
        )
    if n_meters == 1:
        (model,) = models.values()
        notice(f"Saved {output}: {repr(model).removeprefix('<Model ').removesuffix('>')}.")
    else:
        notice(f"Saved {output}: {len(models):,} of {counted(n_meters, 'meter')}.")
