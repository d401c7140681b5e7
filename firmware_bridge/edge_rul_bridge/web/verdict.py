"""Judges a battery for its owner: how it is, what to do, and which of several is worst."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from edge_rul.models.contract import YEAR_DAYS
from edge_rul.state import MonitorStatus
from edge_rul.words.notices import Advice, most_useful_first
from edge_rul_bridge.web import words
from edge_rul_bridge.web.view import WORN_OUT_SOH, View, next_threshold

Tone = Literal["good", "watch", "act", "unknown"]

_NEAR_END_SHARE = 0.15  # of the health between new and the threshold
_DOUBTS = {
    "warming_up": Advice("know", "warming up", "there are few readings so far", "expect the estimate to move"),
    "outlier": Advice("know", "odd reading", "the newest reading is far from the rest, and is set aside for now", ""),
    "unfamiliar": Advice(
        "know", "unfamiliar battery", "it is unlike those that the model learned from", "trust the estimate less"
    ),
}
_LINK_LABELS = {"open": "Link alive", "silent": "Link silent", "gone": "Link lost", "stopped": "Monitor stopped"}
_LINK_REMEDIES = {
    "gone": "plug the adapter in again, or check the network; the monitor reconnects by itself",
    "stopped": "start it again, for example with systemctl start edge-rul, to get new readings",
}


class Verdict(NamedTuple):
    tone: Tone
    headline: str
    reason: str


def verdict(view: View) -> Verdict:
    """Work that the battery needs comes first, and a doubt about the figures softens what they say."""
    judged, todo = _condition(view), advice(view)
    if work := next((each for each in todo if each.urgency == "act"), None):
        return Verdict("act", f"Needs attention: {work.label}", f"{words.capital(work.finding)}. {judged.reason}")
    if judged.tone != "unknown" and any(each.urgency == "check" for each in todo):
        reason = f"{judged.reason} The figures may be wrong until you have made the checks below."
        return Verdict("watch", f"Probably {judged.headline.lower()}", reason)
    return judged


def _condition(view: View) -> Verdict:
    now, threshold = view.estimate, f"{view.eol_soh:.0%}"
    if now is None:
        return Verdict("unknown", "No reading yet", "The battery's capacity has not been measured yet.")
    if now.soh is None:
        return Verdict("unknown", "No estimate yet", "None of its readings could be trusted so far.")
    figure, interval = words.health(view)
    holds = f"The battery holds {'' if words.is_health_fine(view) else 'about '}{figure} of its rated capacity"
    low, high, left = now.soh_low or now.soh, now.soh_high or now.soh, words.life_left(view, now)
    if view.is_above_rating:
        reason = "Either the rating or the measurement is off, so its health and life cannot be told yet."
        return Verdict(
            "unknown", "Reads above its rating", f"The battery seems to hold {now.soh:.0%} of its rating. {reason}"
        )
    if low < view.eol_soh < high and high - low > words.ROUGH_SOH:
        reason = f"Its health could be anything from {interval}, and end of life is set at {threshold}."
        return Verdict("unknown", "Health is not certain yet", reason)
    if view.is_spent:
        reason = f"{holds}, under the {threshold} that is set as its end of life."
        if now.status != "end_of_life":
            return Verdict("watch", f"At the {threshold} mark", f"{reason} More readings must confirm that.")
        reason += " It may well work on, for less time per charge." * (now.soh >= WORN_OUT_SOH)
        return Verdict("watch", f"Worn past the {threshold} mark", reason)
    reason, margin = f"{holds}, and end of life is set at {threshold}.", (now.soh - view.eol_soh) / (1 - view.eol_soh)
    if margin < _NEAR_END_SHARE:
        return Verdict("watch", f"Close to the {threshold} mark", reason)
    if left and left.in_days and left.high < YEAR_DAYS:
        return Verdict("watch", "Ageing fast", f"{reason} As it is used now, it gets there within a year.")
    return Verdict("good", "In good health" if margin >= 0.5 else "Ageing, with life left", reason)


def advice(view: View) -> list[Advice]:
    """Every notice, the most useful first, then what the page itself has to add."""
    now, todo = view.estimate, most_useful_first(view.notices)
    todo += [_DOUBTS[each] for each in ((now.status, *now.flags) if now else ()) if each in _DOUBTS]
    if view.is_above_rating and not any(each.urgency == "check" for each in todo):
        remedy = "give the whole pack's capacity when new as `rated_ah`, and check the pack's other settings"
        todo.insert(0, Advice("check", "check the rating", "the readings are well above the rated capacity", remedy))
    if now and view.is_spent and (now.soh_high or now.soh or 0) < WORN_OUT_SOH:
        finding = f"its health is under {WORN_OUT_SOH:.0%}, where fade often speeds up"
        todo.insert(0, Advice("act", "worn out", finding, "if the rating is right, plan to replace the battery"))
    elif now and _condition(view).tone == "watch":
        lower = next_threshold(view.soh or 0, view.eol_soh)
        setting = f"`eol_ah={lower * view.rated_ah:.4g}`" if now.unit == "Ah" else f"`eol_percent={100 * lower:.0f}`"
        finding = (
            f"the {view.eol_soh:.0%} mark is a convention for planning, and not a failure. Many batteries serve well "
            "beyond it, and warranties for cars and homes often use 70% or 60%"
        )
        remedy = "replace it once a charge no longer lasts long enough for you"
        remedy += f". To plan for {lower:.0%} instead, give {setting}" * (lower >= WORN_OUT_SOH)
        todo.append(Advice("know", "decide when to replace it", finding, remedy))
    if view.waiting_for and now:
        todo.append(Advice("know", "for the next reading", view.waiting_for, ""))
    elif view.waiting_for:
        place = sum(each.urgency != "know" for each in todo)
        todo.insert(place, Advice("know", "for the first reading", view.waiting_for, ""))
    return todo


def link_label(monitor: MonitorStatus) -> str:
    return _LINK_LABELS.get(monitor.link_state, monitor.link_state)


def monitor_advice(monitor: MonitorStatus | None) -> list[Advice]:
    if monitor is None:
        return []
    todo = [Advice("act", "the monitor has a fault", monitor.fault, "")] if monitor.fault else []
    if monitor.link_state != "open":
        remedy = _LINK_REMEDIES.get(monitor.link_state, "")
        todo.append(Advice("check", "no new readings are coming in", monitor.link_detail, remedy))
    return todo


def worst_first(views: Sequence[View]) -> list[View]:
    """Those under the threshold, then those that need work, then the rest. Within each, the lowest health leads."""

    def rank(view: View) -> tuple[bool, bool, float, str]:
        needs_work = not view.is_spent and verdict(view).tone == "act"
        return not view.is_spent, not needs_work, math.inf if view.soh is None else view.soh, view.name

    return sorted(views, key=rank)


def fleet_verdict(views: Sequence[View]) -> Verdict:
    total, spent = len(views), sum(view.is_spent for view in views)
    faulty = sum(verdict(view).tone == "act" for view in views)
    measured = [view for view in views if view.soh is not None]
    attention = f"{faulty:,} of {total:,} batteries need{'s' * (faulty == 1)} attention"
    if not measured:
        reason = "No battery's capacity has been measured so far."
        return Verdict("act", attention, reason) if faulty else Verdict("unknown", "No readings yet", reason)
    lowest = min(measured, key=lambda view: view.soh or 0)
    reason = f"The lowest health is {words.health(lowest)[0]}, in {lowest.name}."
    mark = f"the {lowest.eol_soh:.0%} mark"
    worn = f"{'is' if spent == 1 else 'are'} under {mark}"
    if spent and faulty:
        reason += f" Of all {total:,}, {spent:,} {worn}."
    if len(measured) < total:
        reason += f" The health of {total - len(measured):,} is not known yet."
    if faulty:
        return Verdict("act", attention, reason)
    if spent:
        return Verdict("watch", f"{spent:,} of {total:,} batteries {worn}", reason)
    tone: Tone = "good" if all(verdict(view).tone == "good" for view in measured) else "watch"
    return Verdict(tone, f"No battery is under {mark}", reason)
