"""Chooses the battery's own columns among those of several devices, by their labels and then by their values."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.files.parsing.grid import HEAD_ROWS
from edge_rul.files.parsing.numbers import to_numbers
from edge_rul.files.sampled.cell_voltages import NUMBERED
from edge_rul.files.source import Source, listed
from edge_rul.files.tables.columns import Column, find_named, named, split_unit
from edge_rul.files.tables.header import Table
from edge_rul.files.tables.quantities import FLOWS, Meaning, Rank, meaning

Flow = tuple[Meaning, ...]
"""One column, or those of charge and of discharge."""

# The agreement of a flow with the state of charge runs from 0 to 1. A battery's own comes near 1. One direction of it
# alone, or a panel's power, gives about 0.7, and the whole of it without its sign gives little.
_AGREES, _DISAGREES, _UNSIGNED = 0.85, 0.7, 0.5
_SOC_STEP_POINTS, _FEWEST_STEPS, _JUMP_STEPS = 2, 8, 4
_SAME_SHARE = 0.03  # Two sensors of one quantity differ by less.


class Selection:
    """The columns that are read. With `usual_only`, as for a known cycler, only their usual names count.

    Attributes:
        question: What the user must settle if these columns are to be read as samples.
    """

    def __init__(self, table: Table, decimal: str | None, source: Source, *, usual_only: bool) -> None:
        self._table, self._decimal, self._source = table, decimal, source
        self.question: str | None = None
        self._found = [
            one
            for one in map(meaning, table.columns[:1000])
            if one and (one.usual or one.way < 0 or one.quantity == "temperature" or not usual_only)
            if self._is_possible(one)
        ]
        self.flow: Flow = ()
        self.flow = self._named_flow() or self._best_flow()
        self.voltage, self.soc, self.temperature = map(self._beside_flow, ("voltage", "soc", "temperature"))
        if usual_only:
            self.question = None

    def numbers(self, one: Meaning) -> Floats:
        return to_numbers(self._table.head_values(one.column), self._decimal)

    def flow_numbers(self, flow: Flow) -> Floats:
        first, *others = (np.nan_to_num(self.numbers(one)) for one in flow)
        return np.abs(first) - np.abs(others[0]) if others else first

    def _is_possible(self, one: Meaning) -> bool:
        numbers = self.numbers(one)
        if not (numbers := numbers[np.isfinite(numbers)]).size:  # A sensor may be added later.
            return len(self._table.head) >= HEAD_ROWS and not self._table.first_values(one.column)
        if one.quantity == "soc":
            return bool(0 <= np.percentile(numbers, 80) <= 105 and (not one.column.is_health or np.ptp(numbers) > 5))
        return True

    def _named(self, quantity: str) -> list[Meaning]:
        """A unit after the name, as in `battery_power (kW)`, stands for the label's."""
        setting, columns, found = f"{quantity}_column", self._table.columns, list[Meaning]()
        given = getattr(self._source.choices, setting) or ()
        for name in [given] if isinstance(given, str) else given:
            unit = None
            if not find_named(columns, name) and (bare := re.fullmatch(r"(.*?) *\(.*\)", name)):
                name, unit = bare[1], split_unit(name)[1]
            column = named(columns, name, setting, self._source)
            if not self._table.is_numeric(column) and self._table.first_values(column):
                raise self._source.error(f"{listed([column])} holds no numbers; give `{setting}` another column")
            found += filter(None, [meaning(replace(column, unit=unit or column.unit), quantity)])
        return found

    def _named_flow(self) -> Flow:
        chosen = [*self._named("current"), *self._named("power")]
        if len(chosen) > 2 or len({one.quantity for one in chosen}) > 1:
            raise self._source.error("give `current_column` or `power_column`: once, or for charge and then discharge")
        if len(chosen) == 2:
            return tuple(sorted(chosen, key=lambda one: -one.way))
        return self._with_partner(chosen[0]) if chosen else ()

    def _with_partner(self, one: Meaning) -> Flow:
        """With the column of the other direction, if their labels differ in nothing else."""
        partners = [
            other
            for other in self._found
            if other.quantity == one.quantity and other.way * one.way < 0 and other.rank == one.rank
            if _numbers_in([other]) == _numbers_in([one])
        ]
        partner = min(partners, key=lambda other: len(other.words ^ one.words), default=None)
        return (one, partner)[:: one.way] if partner else (one,)

    def _best_flow(self) -> Flow:
        flows = list(dict.fromkeys(self._with_partner(one) for one in self._found if one.quantity in FLOWS))
        if not any(one.quantity in ("voltage", "soc") or NUMBERED.fullmatch(one.column.key) for one in self._found):
            flows = [flow for flow in flows if flow[0].usual or flow[-1].way < 0 or flow[0].rank >= Rank.BATTERY]
        if not flows:
            return ()
        socs = self._named("soc") or [one for one in self._found if one.quantity == "soc"]
        socs = [one for one in socs if one.rank] or socs
        agreement = {
            flow: np.fmax.reduce([self._agreement(flow, soc) for soc in socs], initial=np.nan) for flow in flows
        }
        is_shown = any(score > _AGREES for score in agreement.values())

        def merit(flow: Flow) -> tuple[object, ...]:
            first, is_whole = flow[0], self._is_whole(flow)
            is_filled = bool(self._table.first_values(first.column))
            return is_whole, is_filled, min(first.rank, Rank.BARE), first.quantity == "current", first.rank, first.usual

        likely = [flow for flow in flows if flow[0].rank and self._is_likely(flow, agreement[flow], is_shown=is_shown)]
        tied = [flow for flow in likely if merit(flow) == max(map(merit, likely))]
        if not tied:
            self._ask([one for flow in flows for one in flow], "found no current or power of the battery's own among")
            return flows[0]
        if not self._are_one([(flow[0], self.flow_numbers(flow)) for flow in tied]):
            self._ask([one for flow in tied for one in flow], f"the battery's {tied[0][0].quantity} could be in")
        elif tied[0][0].rank < Rank.BARE and not tied[0][0].usual and not agreement[tied[0]] > _AGREES:
            columns, quantity = listed(one.column for one in tied[0]), tied[0][0].quantity
            self._source.warn(f"took {columns} as the battery's {quantity}; `{quantity}_column` changes that")
        return tied[0]

    def _is_likely(self, flow: Flow, agreement: float, *, is_shown: bool) -> bool:
        """A label is believed, unless the values show that another flow is the battery's, or that this is half."""
        first, both_ways = flow[0], self._goes_both_ways(flow)
        if not self._is_whole(flow):  # It serves a log without charges, and a controller's `current_in`.
            return (first.way < 0 or "in" in first.words) and not agreement < _AGREES
        if first.rank > Rank.UNKNOWN_WORDS and not is_shown and (first.usual or both_ways or agreement < _UNSIGNED):
            return True
        return not agreement < (_DISAGREES if both_ways else _AGREES)

    def _is_whole(self, flow: Flow) -> bool:
        """Whether it holds both directions, whatever its label says."""
        return len(flow) > 1 or not flow[0].way or self._goes_both_ways(flow)

    def _goes_both_ways(self, flow: Flow) -> bool:
        return bool(np.ptp(np.sign(self.flow_numbers(flow))) == 2)

    def _agreement(self, flow: Flow, soc: Meaning) -> float:
        """The cosine between a flow and the steps of a state of charge, without its jumps. NaN if it hardly moves."""
        rows = np.flatnonzero(np.isfinite(percent := self.numbers(soc)))
        percent *= 100 if not (percent > 1.05).any() else 1
        rows = rows[np.flatnonzero(np.diff(percent[rows] // _SOC_STEP_POINTS)) + 1]
        moved, steps = np.diff(np.cumsum(self.flow_numbers(flow))[rows]), np.diff(percent[rows])
        smooth = np.abs(steps) < _JUMP_STEPS * np.median(np.abs(steps)) if len(steps) else steps > 0
        if smooth.sum() < _FEWEST_STEPS:
            return np.nan
        moved, steps = moved[smooth], steps[smooth]
        return float(abs(moved @ steps) / (np.linalg.norm(moved) * np.linalg.norm(steps) or 1))

    def _beside_flow(self, quantity: str) -> Meaning | None:
        """The column of a quantity that is most surely of the same battery as the flow."""
        if chosen := self._named(quantity):
            return chosen[0]
        numbers, words = _numbers_in(self.flow), self.flow[0].words if self.flow else frozenset()
        found = [one for one in self._found if one.quantity == quantity]
        found = [one for one in found if one.rank] or [
            one for one in found if quantity == "soc" and self.flow and self._agreement(self.flow, one) > _AGREES
        ]
        found = [one for one in found if numbers or quantity != "voltage" or not NUMBERED.fullmatch(one.column.key)]

        def merit(one: Meaning) -> tuple[object, ...]:
            is_live = bool((np.abs(self.numbers(one)) > 0).any())
            same_numbers = _numbers_in([one]) == numbers
            shared = len(one.words & words) if one.rank > Rank.UNKNOWN_WORDS else 0
            return is_live, bool(numbers) and same_numbers, shared, one.rank, one.usual, same_numbers

        tied = [one for one in found if merit(one) == max(map(merit, found))]
        if quantity != "temperature" and not self._are_one([(one, self.numbers(one)) for one in tied]):
            self._ask(tied, f"the battery's {'state of charge' if quantity == 'soc' else quantity} could be in")
        return next(iter(tied), None)

    def _are_one(self, candidates: Sequence[tuple[Meaning, Floats]]) -> bool:
        """Whether columns measure the same thing. Numbered ones are of several batteries, however alike."""
        if len({_numbers_in([one]) for one, _ in candidates}) > 1:
            return False
        sizes = [np.abs(numbers) for one, numbers in candidates if one.unit == candidates[0][0].unit]
        return not any(np.nansum(np.abs(one - sizes[0])) > _SAME_SHARE * np.nansum(sizes[0]) for one in sizes)

    def _ask(self, candidates: Sequence[Meaning], problem: str) -> None:
        settings = " or ".join(dict.fromkeys(f"`{one.quantity}_column`" for one in candidates))
        columns: list[Column] = [one.column for one in candidates]
        self.question = self.question or f"{problem} {listed(columns)}; give {settings} a name or a number"


def _numbers_in(meanings: Sequence[Meaning]) -> frozenset[str]:
    return frozenset(word for one in meanings for word in one.words if word.isdigit())
