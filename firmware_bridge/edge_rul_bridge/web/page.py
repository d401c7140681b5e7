"""Whole pages, which load nothing from anywhere: one battery's, the table of many, and a message."""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from importlib.resources import files
from urllib.parse import quote

from edge_rul.bundle import Model
from edge_rul.state import MonitorStatus
from edge_rul_bridge.web import sections, words
from edge_rul_bridge.web.markup import Content, Html, tag
from edge_rul_bridge.web.sections import DASH, Spell
from edge_rul_bridge.web.verdict import Verdict, advice, fleet_verdict, link_label, monitor_advice, verdict, worst_first
from edge_rul_bridge.web.view import View

_STYLE, _SCRIPT = (Html(files(__package__).joinpath(name).read_text("utf-8")) for name in ("style.css", "refresh.js"))
_SCRIPT_HASH = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'"
_LIVE_POLICY = f"{_POLICY}; script-src 'sha256-{_SCRIPT_HASH}'; connect-src 'self'"
_VERSION = version("edge-rul")


@dataclass(frozen=True)
class Pages:
    """What the pages of one report, or of one moment of a state, have in common.

    Attributes:
        monitor: How the monitor is doing, if the batteries are a state's.
        is_live: Whether a server gives the pages, so that they can refresh themselves and link to its data.
        warnings: What the terminal was told while the files were read.
    """

    spell: Spell = str
    model: Model | None = None
    monitor: MonitorStatus | None = None
    is_live: bool = False
    warnings: Sequence[str] = ()
    now: datetime = field(default_factory=lambda: datetime.now(UTC))

    def battery(self, view: View, *, among_many: bool = False) -> str:
        title = f"{view.name}: {self.spell(verdict(view).headline)}"
        return self._document(title, self._battery(view, "./" if among_many else None, self.warnings), _query(view))

    def fleet(self, views: Sequence[View]) -> str:
        """A report holds each battery's page too, and shows the one whose link was followed."""
        views, judged = worst_first(views), fleet_verdict(views)
        links = [_query(view) if self.is_live else f"#battery-{place}" for place, view in enumerate(views, 1)]
        dated = {view.time.timestamp(): view for view in views if view.time}
        todo = monitor_advice(self.monitor)
        content: Content = [
            self._header("All batteries", self._last_reading(dated[max(dated)]) if dated else ""),
            self._verdict(judged),
            sections.to_do(todo, self.spell) if todo else None,
            self._table(views, links) if views else None,
            sections.warnings(self.warnings, self.spell),
        ]
        if not self.is_live:
            pages = (
                tag("article", self._battery(view, "#all"), id=link[1:])
                for view, link in zip(views, links, strict=True)
            )
            content = [tag("div", content, id="all"), pages]
        return self._document(judged.headline, content)

    def message(self, headline: str, reason: str) -> str:
        content = tag("section.verdict.unknown", tag("h1", headline), tag("p", sections.spelled(reason, self.spell)))
        return self._document(headline, [self._header("edge-rul", back="./"), content])

    def _battery(self, view: View, back: str | None, warnings: Sequence[str] = ()) -> Content:
        replay, diagnosis = view.replay, view.diagnosis
        todo = sorted(monitor_advice(self.monitor) + advice(view), key=lambda each: each.urgency != "act")
        return [
            self._header(view.name, self._last_reading(view), back),
            self._verdict(verdict(view)),
            sections.figures(view),
            sections.to_do(todo, self.spell),
            sections.warnings(warnings, self.spell),
            sections.history(view, replay) if replay else None,
            sections.cells(view, diagnosis) if diagnosis and diagnosis.cells else None,
            sections.totals(diagnosis.totals) if diagnosis and diagnosis.totals.seen_h else None,
            sections.workings(view, replay) if replay else None,
        ]

    def _header(self, name: str, last_reading: str = "", back: str | None = None) -> Html:
        link = None
        if self.monitor:
            link = tag(
                "span.link.alive" if self.monitor.link_state == "open" else "span.link", link_label(self.monitor)
            )
        return tag(
            "header",
            tag("a.back", "All batteries", href=back) if back else None,
            tag("p.name", tag("bdi", name)),
            tag("p.status", link, tag("span", f"Last reading {last_reading}") if last_reading else None),
        )

    def _last_reading(self, view: View, *, in_full: bool = True) -> str:
        """In full it has the date too, for paper. A report may be opened long after, so it never says how long ago."""
        if view.time is None:
            return f"at cycle {view.estimate.cycle:,}" if view.estimate else ""
        if not self.is_live:
            return words.day(view.time)
        local = view.time.astimezone()
        return words.ago(view.time, self.now) + f" ({words.day(local)}, {local:%H:%M %Z})" * in_full

    def _verdict(self, judged: Verdict) -> Html:
        return tag(f"section.verdict.{judged.tone}", tag("h1", self.spell(judged.headline)), tag("p", judged.reason))

    def _table(self, views: Sequence[View], links: Sequence[str]) -> Html:
        head = sections.table_head(["Battery", "Verdict", "Health", "Life left", "Last reading"])
        rows = tag("tbody", map(self._row, views, links))
        return tag("section.card", tag("table.fleet", tag("caption", "Worst first"), head, rows))

    def _row(self, view: View, link: str) -> Html:
        judged, (health, interval), now = verdict(view), words.health(view), view.estimate
        life, detail = DASH, ""
        if left := words.life_left(view, now):
            cycles = words.cycles_left(now) if now and left.in_days else None
            life, detail = words.capital(str(left)), f"best guess: {left.guess}" if left.is_rough else left.interval
            detail = cycles.in_full if cycles else detail
        elif now:
            life, detail = words.why_no_life(view, now), words.ending(now) if now.status == "end_of_life" else ""
        cycle = f"cycle {now.cycle:,}" if now and view.time and now.age_from == "cycles" else ""
        labels = (self.spell(each.label) for each in advice(view) if each.urgency == "check")
        return tag(
            f"tr.{judged.tone}",
            tag("th", tag("a", tag("bdi", view.name), href=link), scope="row"),
            tag("td", self.spell(judged.headline), tag("small", ", ".join(labels))),
            tag("td", tag("b", DASH if view.soh is None else health), tag("small", interval)),
            tag("td.left" if left else "td", life, tag("small", detail)),
            tag("td", self._last_reading(view, in_full=False) or DASH, tag("small", cycle)),
        )

    def _document(self, title: str, content: Content, query: str = "") -> str:
        head = [
            tag("meta", charset="utf-8"),
            tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
            tag("meta", http_equiv="Content-Security-Policy", content=_LIVE_POLICY if self.is_live else _POLICY),
            tag("link", rel="icon", href="data:,"),
            tag("title", title),
            tag("style", _STYLE),
        ]
        about = words.about_model(self.model) if self.model else ""
        footer = [
            tag("p", words.CAUTION),
            tag("p", f"{about} Written by edge-rul {_VERSION} on {words.day(self.now)}."),
        ]
        live: Content = None
        if self.is_live:
            data = {
                f"readings.csv{query}": "Readings as CSV",
                "estimates.json": "Estimates as JSON",
                "metrics": "Metrics",
            }
            footer.insert(0, tag("nav", (tag("a", text, href=link) for link, text in data.items()), aria_label="Data"))
            head.append(tag("noscript", tag("meta", http_equiv="refresh", content="60")))
            live = [tag("p", id="offline", role="alert"), tag("script", _SCRIPT)]
        body = tag("body", tag("main", content), tag("footer", footer), live)
        return f"<!doctype html>\n{tag('html', tag('head', head), body, lang='en')}\n"


def _query(view: View) -> str:
    return f"?battery={quote(view.name, safe='')}"
