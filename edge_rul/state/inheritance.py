"""The settings of a run on a state directory: those that are given, and otherwise the state's own."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from edge_rul.bundle import Model, load
from edge_rul.errors import BundleError, SettingError
from edge_rul.history import CapacityUnit
from edge_rul.state.reading import StateSettings, find_state_settings

_OF_ONE_RUN = ("max_gap_s", "sample_step_s")  # these describe a link or a log, not the pack
_log = logging.getLogger(__name__)


def choose_settings(
    state: Path | None,
    model: Model | Path | None = None,
    *,
    rated_ah: float | None = None,
    eol_ah: float | None = None,
    eol_percent: float | None = None,
    rated_cycles: float | None = None,
    rated_years: float | None = None,
    unit: CapacityUnit | None = None,
    link_rated_ah: Callable[[], float | None] = lambda: None,
) -> StateSettings:
    """Each setting is the one given, or else the one that `state` was given before, or else a default.

    A stored value that was only its model's default is not passed on, so that a new model brings its own.
    """
    try:
        stored = find_state_settings(state) if state else None
    except BundleError as error:
        raise BundleError(
            f"the stored model cannot be used ({error}); give every setting, with `inherit=False`"
        ) from error
    kept: dict[str, object] = {}
    bundle = None
    if stored and model is None:
        model, bundle = stored.model, stored.bundle
        kept["model"] = bundle is not None
    elif not isinstance(model, Model):
        path = model
        model, bundle = load(path), path.read_bytes() if path else None
    unit = unit or (stored.unit if stored else "Ah")
    if stored and rated_ah is None and (stored.rated_ah != stored.model.rated_ah or model.rated_ah is None):
        rated_ah = kept[f"rated_{unit.lower()}"] = stored.rated_ah
    rated_ah = rated_ah or link_rated_ah() or model.rated_ah
    if rated_ah is None:
        raise SettingError("the general model needs `rated_ah`; give it, or name a trained model with `model`")
    if eol_ah and eol_percent:
        raise SettingError("give `eol_ah` or `eol_percent`, not both")
    if eol_percent:
        eol_ah = rated_ah * eol_percent / 100
    if stored and eol_ah is None and stored.eol_ah != stored.model.ratings(stored.rated_ah)[1]:
        eol_ah = kept["eol_ah"] = stored.eol_ah * (rated_ah / stored.rated_ah)
    if stored and rated_cycles is None:
        rated_cycles = kept["rated_cycles"] = stored.rated_cycles
    if stored and rated_years is None:
        rated_years = kept["rated_years"] = stored.rated_years
    pack, known = (stored.pack, stored.known) if stored else ({}, {})
    ratings = model.ratings(rated_ah, eol_ah)
    _log_kept(kept)
    return StateSettings(model, *ratings, rated_cycles, bundle, pack, rated_years, unit, known)


def choose_pack(given: Mapping[str, Any], stored: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """A pack's settings only make sense together, so they are inherited all at once or not at all."""
    if lasting_pack(given):
        return dict(given)
    _log_kept(stored)
    return {**(stored or defaults), **given}


def lasting_pack(pack: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in pack.items() if name not in _OF_ONE_RUN}


def _log_kept(settings: Mapping[str, object]) -> None:
    shown = {name: f"{value:g}" if isinstance(value, float) else value for name, value in settings.items() if value}
    if shown:
        _log.info("keeping the state's %s", ", ".join(f"`{name}={value}`" for name, value in shown.items()))
