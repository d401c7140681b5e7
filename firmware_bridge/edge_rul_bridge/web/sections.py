"""The parts of one battery's page, in the order in which its owner needs them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from edge_rul.diagnosis.records import CellFinding, Diagnosis, Totals
from edge_rul.errors import SETTING
from edge_rul.estimate import Estimate
from edge_rul.words.notices import Advice
from edge_rul_bridge.web import charts, words
from edge_rul_bridge.web.markup import Content, Html, joined, tag
from edge_rul_bridge.web.plot import Plot, date_ticks, day_number, draw, legend, number_ticks
from edge_rul_bridge.web.view import Replay, View

Spell = Callable[[str], str]
"""Words the settings that a message names in backticks, for example as the command's flags."""

DASH = "\N{EN DASH}"
_URGENCIES = {"act": "Act", "check": "Check", "know": "Note"}


def card(title: str, *content: Content) -> Html:
    return tag("section.card", tag("h2", title), content)


def figures(view: View) -> Html | None:
    if view.estimate is None or view.estimate.soh is None:
        return None
    return tag("div.pair", _health(view, view.estimate, view.estimate.soh), _life(view, view.estimate))


def _health(view: View, now: Estimate, soh: float) -> Html:
    figure, interval = words.health(view)
    low, high = now.soh_low or soh, now.soh_high or soh
    start, end = max(0, min(view.eol_soh - 0.2, low - 0.05)), max(1.03, high + 0.03)
    labels = {view.eol_soh: f"{view.eol_soh:.0%}", 1: "100%"}
    capacity = f"{words.capacity(view, soh * view.rated_ah)} of the rated {words.capacity(view, view.rated_ah)}"
    measured = words.source(now) + f" at cycle {now.cycle:,}" * (now.age_from == "cycles")
    is_rough = high - low > words.ROUGH_SOH
    facts = {"Best guess": figure * is_rough, "90% range": interval, "Capacity": capacity * (now.unit != "%")}
    return card(
        "Health, roughly" if is_rough else "Health",
        tag("p.figure.rough", interval) if is_rough else tag("p.figure", figure),
        _gauge(start, end, (low, soh, high), labels, spent_below=view.eol_soh),
        _facts(facts | {"Measured": measured}),
    )


def _life(view: View, now: Estimate) -> Html:
    """A battery that is past its threshold is told how long it has until the next one."""
    goal, passed = view.eol_soh, {}
    if now.status == "end_of_life":
        passed = {f"Passed {view.eol_soh:.0%}": words.ending(now)}
        if view.replay and view.replay.lower and view.replay.lower_soh:
            goal, now = view.replay.lower_soh, view.replay.lower
    left = words.life_left(view, now)
    title = f"{'Time' if view.today and (not left or left.in_days) else 'Cycles'} left until {goal:.0%}"
    if left is None:
        return card(title, tag("p.figure.rough", words.why_no_life(view, now)), _facts(passed))
    cycles, when = words.cycles_left(now), f", {words.ending(now)}" if left.likely <= left.farthest else ""
    facts = {"Best guess": left.guess + when * left.in_days, "90% range": left.interval}
    end = min(1.15 * (left.high if left.high < math.inf else 3 * left.likely), left.farthest) + 4
    ticks = number_ticks(0, end, 4, "{:,.0f}", least_step=1)
    if left.in_days and view.today:
        today = day_number(view.today)
        ticks = [(at - today, label) for at, label in date_ticks(today + 0.06 * end, today + 0.94 * end, 4)]
        facts |= {
            "In cycles": cycles.in_full.replace(" cycles", "") if cycles else "",
            "Counted from": words.day(view.today),
        }
    title += ", roughly" * left.is_rough
    figure = tag(f"p.figure.{'rough' * left.is_rough}", words.capital(str(left)))
    return card(title, figure, _gauge(0, end, left[:3], dict(ticks)), _facts(facts | passed))


def _facts(facts: Mapping[str, str], style: str = "facts") -> Html:
    """Those that are unknown are left out."""
    return tag(f"dl.{style}", (tag("div", tag("dt", name), tag("dd", value)) for name, value in facts.items() if value))


def _gauge(
    start: float, end: float, interval: Sequence[float], labels: dict[float, str], spent_below: float = 0
) -> Html:
    """An interval on a scale, so that a rough answer looks rough."""

    def place(value: float) -> str:
        return f"{min(max((value - start) / (end - start), 0), 1):.1%}"

    low, likely, high = map(place, interval)
    return tag(
        "div.gauge",
        tag("i.spent", style=f"width:{place(spent_below)}"),
        tag("i.interval", style=f"left:{low};right:calc(100% - {high})"),
        tag("i.likely", style=f"left:{likely}"),
        (tag("span", text, style=f"left:{place(at)}") for at, text in labels.items()),
        aria_hidden="true",
    )


def to_do(todo: Sequence[Advice], spell: Spell) -> Html:
    items = [
        tag(
            f"li.{each.urgency}",
            tag("span.chip", _URGENCIES[each.urgency]),
            tag("h3", spelled(words.capital(each.label), spell)),
            tag("p", spelled(f"{words.capital(each.finding)}.", spell)),
            tag("p.remedy", spelled(f"{words.capital(each.remedy)}.", spell)) if each.remedy else None,
        )
        for each in todo
    ]
    return card("What to do", tag("ol.todo", items) if items else tag("p", "Nothing needs doing."))


def warnings(messages: Sequence[str], spell: Spell) -> Html | None:
    items = [tag("li", spelled(each, spell)) for each in messages]
    return card("Warnings from reading the files", tag("ul.warnings", items)) if items else None


def spelled(message: str, spell: Spell) -> Html:
    """A message with its settings set apart, as something to type."""
    parts, done = list[Content](), 0
    for setting in SETTING.finditer(message):
        parts += [message[done : setting.start()], tag("code", spell(setting[0]))]
        done = setting.end()
    return joined([parts, message[done:]])


def history(view: View, replay: Replay) -> Html:
    plot, distrusted = charts.history(view, replay), int(replay.distrusted.sum())
    note = f"{words.counted(len(replay.history), 'reading')}."
    if distrusted:
        note += f" {distrusted:,} set aside for lying far from the rest, and drawn at the edge if off the scale."
    if plot.headings:
        note += " The two halves of the chart have different scales."
    return card("History and forecast" if replay.forecast else "History", draw(plot), legend(plot), tag("p.note", note))


def workings(view: View, replay: Replay) -> Iterator[Html]:
    if plot := charts.drift(view, replay):
        note = "The end of life that was expected as each reading came, from the readings up to it alone."
        yield card("How the estimate has moved", draw(plot, "medium"), legend(plot), tag("p.note", note))
    if parts := charts.components(view, replay):
        note = "The model splits the recent capacity into these parts to forecast it."
        yield card("Components", _panels(parts), tag("p.note", note))


def cells(view: View, diagnosis: Diagnosis) -> Html:
    findings, gain_ah = diagnosis.cells, diagnosis.balancing_gain_ah
    plots = charts.cells(findings)
    note = f"Each of the {len(findings)} cells in series, against the pack's median cell."
    if not plots:
        return card("Cells", tag("p", f"The use so far cannot show how the {len(findings)} cells differ."))
    if gain_ah and gain_ah > 0.005 * view.rated_ah:
        note += f" Balancing would give back about {words.quantity(gain_ah, 'Ah')}."
    headings = "Cell", "Finding", "Charge (points)", "Capacity (%)", "Resistance (%)"
    table = tag("table.numbers", table_head(headings), tag("tbody", map(_cell_row, findings)))
    details = tag("details", tag("summary", "Every cell's figures, worst first"), table)
    return card("Cells", _panels(plots), legend(*plots.values()), tag("p.note", note), details)


def _cell_row(cell: CellFinding) -> Html:
    figures = cell.offset_points, cell.capacity_percent, cell.resistance_percent
    texts = cell.finding, *(DASH if each is None else f"{each:+z.1f}" for each in figures)
    return tag("tr", tag("th", str(cell.position), scope="row"), (tag("td", each) for each in texts))


def table_head(headings: Sequence[str]) -> Html:
    return tag("thead", tag("tr", (tag("th", each, scope="col") for each in headings)))


def _panels(plots: dict[str, Plot]) -> list[Html]:
    return [tag("figure", tag("figcaption", title), draw(plot, "small")) for title, plot in plots.items()]


def totals(seen: Totals) -> Html:
    efficiency, resistance = seen.round_trip_efficiency, seen.resistance_ohm
    facts = {
        "Energy in": words.quantity(seen.energy_in_wh, "Wh"),
        "Energy out": words.quantity(seen.energy_out_wh, "Wh"),
        "Charge in": words.quantity(seen.charge_in_ah, "Ah"),
        "Charge out": words.quantity(seen.charge_out_ah, "Ah"),
        "Round-trip efficiency": f"{efficiency:.0%}" if efficiency else "",
        "Resistance": words.quantity(1000 * resistance, "mΩ") if resistance else "",
    }
    hours = {"hot": seen.hot_h, "cold": seen.cold_h, "full": seen.full_h, "empty": seen.empty_h}
    facts |= {f"Time {state}": f"{spent_h:,.0f} h" for state, spent_h in hours.items() if spent_h is not None}
    share = "" if seen.seen_share is None else f", or {seen.seen_share:.0%} of the time since the first"
    return card(
        "Lifetime totals",
        _facts(facts, "totals"),
        tag("p.note", f"These cover {words.span(seen.seen_h / 24)} of samples{share}."),
    )
