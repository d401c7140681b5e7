"""The whole path for recorded data: finds the batteries, measures their logs, and estimates."""

import os
from typing import Any

from edge_rul.arguments import TimeLike, as_time
from edge_rul.bundle import Model
from edge_rul.estimate import Estimate
from edge_rul.prediction.subjects import Subject, subjects_of
from edge_rul.ratings import Tests

__all__ = ["Subject", "predict", "subjects_of"]


def predict(
    source: Any,
    *,
    model: Model | str | os.PathLike[str] | None = None,
    rated_ah: float | None = None,
    eol_ah: float | None = None,
    rated_wh: float | None = None,
    eol_percent: float | None = None,
    rated_cycles: float | None = None,
    rated_years: float | None = None,
    installed: TimeLike | None = None,
    tested: Tests | None = None,
    at: TimeLike | None = None,
    every_reading: bool = True,
    **options: Any,
) -> list[Estimate]:
    """Estimate at each reading of each battery, from that reading and earlier ones alone, as the command does.

    Args:
        source: A table of capacities, a cycler's export, a pack's log, a folder of them, a monitor's state directory
            or a pandas DataFrame; or a list of those.
        model: A trained bundle or its path. The default is the general model, or a state's own.
        rated_ah: Capacity when new. The general model needs it, unless a table gives health in percent.
        eol_ah: Capacity at end of life. The default is the model's share of rated, or 80%.
        rated_wh: Energy when new, for a record that is kept in Wh.
        eol_percent: Health at end of life, in place of `eol_ah`.
        rated_cycles: The data sheet's cycles to 80%.
        rated_years: The data sheet's calendar life to 80%.
        installed: When the battery was new.
        tested: Independent capacity tests, as a mapping or pairs of date and capacity.
        at: Also give the health that is expected on this date.
        every_reading: False gives only each battery's last estimate, which is quicker.
        options: A pack's settings as `Battery` takes them, which have samples measured as a pack's log, and the
            file options of `edge_rul.files.read_histories`.

    Returns:
        The estimates, battery by battery. `pandas.DataFrame(estimates)` makes a table of them.

    Raises:
        InputError: A file or a setting cannot be used.

    Examples:
        >>> estimates = predict("examples/simulated_pack.csv.gz", rated_ah=100, chemistry="nmc", cells=14)
        >>> newest = estimates[-1]
        >>> newest.source, newest.soh_low < newest.soh < newest.soh_high
        ('voltage', True)
    """
    at = as_time(at, "at")
    subjects = subjects_of(
        source,
        model=model,
        rated_ah=rated_ah,
        eol_ah=eol_ah,
        rated_wh=rated_wh,
        eol_percent=eol_percent,
        rated_cycles=rated_cycles,
        rated_years=rated_years,
        installed=installed,
        tested=tested,
        **options,
    )
    return [estimate for subject in subjects for estimate in subject.estimates(at, every_reading=every_reading)]
