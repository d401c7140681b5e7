"""The words for the notices that come from the measurement of capacity."""

from collections.abc import Mapping
from typing import Any

from edge_rul.words.wording import Wording

_Fields = Mapping[str, Any]
_UNUSABLE = "samples unusable"
_RUN_DOWN = "run the pack once from full down to {low_v:.4g} V or as low as it goes, or give a test as `tested`"
_BY = {"soc": "the capacity by the BMS's state of charge", "bms": "the capacity that the BMS reports"}


def _reverse_sign(fields: _Fields) -> str:
    if fields.get("is_log"):
        return "change `discharge_sign` to the other of positive and negative"
    return "add `invert_current=True`, or remove it"


def _check_scale(fields: _Fields) -> str:
    rating = "`rated_wh`" if fields.get("unit") == "Wh" else "`rated_ah`"
    if fields.get("is_log"):
        return f"check {rating}, the pack's other settings, and the units of the log's current and time"
    return f"check {rating}, the pack's other settings, `current_scale` and, with an emulated BMS, `sample_step_s`"


def _other_sources(fields: _Fields) -> str:
    """`others` names the sources that the samples offer, with spaces between. It is None after a reading."""
    if fields["others"] is None:
        return ""
    if others := fields["others"]:
        return f"or rely on the BMS, with {' or '.join(f'`capacity_from={each}`' for each in others.split())}"
    return "given the BMS's state of charge, `capacity_from=soc` would do" if fields["source"] == "voltage" else ""


def _voltage_far_off(fields: _Fields) -> str:
    of_cells = f" of {fields['cells']} cells" if fields["cells"] else ""
    return "{voltage_v:.4g} V is far from the {low_v:.4g} to {full_v:.4g} V expected".format_map(fields) + of_cells


def _disagreement(fields: _Fields) -> str:
    first_ah, other_ah = fields["other_first_ah"], fields["other_ah"]
    how = "on a typical curve, " if fields.get("is_rough") else ""
    finding = f"{how}the voltage suggests {fields['voltage_ah']:g} Ah, but {_BY[fields['other']]} is {other_ah:g} Ah"
    if other_ah > 1.15 * first_ah:
        return f"{finding}, up from {first_ah:g} Ah, so the pack may have been enlarged and need a new `rated_ah`"
    return finding + (", which may only be its setting" if fields["may_be_setting"] else "")


def _waiting(finding: str) -> Wording:
    return Wording("know", "waiting", f"waiting for {finding}", _other_sources)


WORDINGS: dict[str, Wording] = {
    "no_samples": Wording("know", "waiting", "waiting for usable samples: none has come yet"),
    "current_not_credible": Wording("check", _UNUSABLE, "a current of {current_a} A is not credible", _check_scale),
    "no_soc": Wording("check", _UNUSABLE, "the samples have no state of charge", "use another `capacity_from`"),
    "no_bms_capacity": Wording(
        "check", _UNUSABLE, "the samples have no full-charge capacity", "use another `capacity_from`"
    ),
    "no_voltage": Wording("check", _UNUSABLE, "the samples have no voltage", "use `capacity_from=soc`"),
    "cells_unknown": Wording("check", _UNUSABLE, "the BMS has not given its number of cells", "add `cells`"),
    "voltage_far_off": Wording(
        "check", _UNUSABLE, _voltage_far_off, "check `chemistry` and `cells`, or `full_v` and `low_v`"
    ),
    "sign_reversed": Wording(
        "check", "current reversed", "the current's sign looks reversed (charging must be positive)", _reverse_sign
    ),
    "soc_outruns_charge": Wording(
        "check", "check the units", "the BMS's state of charge moves far faster than the counted charge", _check_scale
    ),
    "far_from_rating": Wording(
        "check", "check the rating", "ignoring {capacity:.3g} {unit}, which is far from the rating", _check_scale
    ),
    "cells_miscounted": Wording(
        "check",
        "check the cells in series",
        "the cells' voltages suggest {suggested:.0f} cells in series, not {cells:.0f}",
        "check `cells`",
    ),
    "not_lfp": Wording(
        "check",
        "check the chemistry",
        "the voltage stays too high after a discharge for LFP",
        "check `chemistry` and `cells`",
    ),
    "charge_in_gap": Wording(
        "know",
        "gaps",
        "no samples for {gap_s:.0f} s, in which charge may have moved; nothing is counted across such a gap",
    ),
    "full_too_old": Wording(
        "know", "count restarted", "the last full charge is too far back to count from, so the count awaits the next"
    ),
    "ran_down_uncounted": Wording(
        "check",
        "small loads uncounted",
        "the pack ran down while its BMS read 0 A, so there is no measurement",
        "use a larger load",
    ),
    "charge_imbalance": Wording(
        "check",
        "small loads uncounted",
        "{excess_ah:.3g} Ah more went in than came out since the last full charge; "
        "if the BMS reads small loads as 0 A, capacities are too low",
    ),
    "may_be_setting": Wording(
        "check",
        "may be a setting",
        lambda fields: (
            f"{_BY[fields['source']]}, {fields['capacity']:g} {fields['unit']}, has not moved from its "
            "start or from the rating, so it may only be a setting, which shows no ageing"
        ),
        "check it with `capacity_from=voltage`",
    ),
    "sources_disagree": Wording("check", "BMS disagrees", _disagreement, _RUN_DOWN),
    "unusual_curve": Wording(
        "check",
        "unusual voltage curve",
        "on the chemistry's typical curve the pack would hold {curve_ah:g} Ah, so its cells are of an unusual kind "
        "or its settings are wrong",
        "check `rated_ah`, `chemistry` and `cells`, and " + _RUN_DOWN,
    ),
    "fade_missed": Wording(
        "check",
        "BMS shows more fade",
        lambda fields: (
            f"{_BY[fields['other']]} has fallen from {fields['other_first_ah']:g} to "
            f"{fields['other_ah']:g} Ah, which the voltage does not show"
        ),
        "use `capacity_from={other}`",
    ),
    "fade_hidden": Wording(
        "check",
        "fade may be hidden",
        "cycles this shallow can hide fade, and these have shown little or none",
        "a few times a year, " + _RUN_DOWN.replace(" once", ""),
    ),
    "shallow_cycles": Wording("know", "partial cycles only", "partial cycles show change better than level", _RUN_DOWN),
    "waiting_for_use": _waiting("about half a charge or discharge, in one stretch or in several"),
    "waiting_for_plateau_end": _waiting(
        "the next full charge, to {full_v:.4g} V (`full_v`) at a low current, from which LFP's flat curve is measured"
    ),
    "waiting_for_step": _waiting(
        "an unbroken charge or discharge between full and under half, which passes the step in LFP's flat curve"
    ),
    "waiting_for_full": _waiting(
        "a full charge: {full_v:.4g} V (`full_v`) at under {tail_a:.3g} A (`tail_a`); "
        "the highest so far is {highest_v:.4g} V"
    ),
    "waiting_for_low": _waiting(
        "a discharge to {low_v:.4g} V (`low_v`): {drawn_ah:.1f} Ah drawn since full; "
        "the lowest so far, without sag, is {lowest_v:.4g} V"
    ),
    "waiting_for_soc": _waiting("the BMS's state of charge to move by about 40 points, in one stretch or in several"),
    "waiting_for_bms": _waiting("the BMS to report a full-charge capacity near the rating (`rated_ah`)"),
    "waiting_for_bms_change": _waiting("a cycle of use, or a change in the BMS's capacity: it is {capacity_ah:.4g} Ah"),
}
