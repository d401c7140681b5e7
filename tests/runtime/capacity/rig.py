"""A simulated pack's rows, measured."""

from edge_rul.capacity import CoulombCounter, CounterSettings
from edge_rul.samples.sample import Sample
from edge_rul.words.notices import word


def sample_of(row):
    return Sample(row.current_a, row.voltage_v, soc_percent=row.soc_percent, temperature_c=row.temperature_c)


class Run:
    """The readings and warnings of a counter for a 14-cell NMC pack that is rated at 100 Ah."""

    def __init__(self, rows=(), *, wire=lambda sample: sample, **settings):
        self.settings = CounterSettings(**{"rated_ah": 100, "chemistry": "nmc", "cells": 14} | settings)
        self.readings, self.warnings = [], []
        self.counter = self.new_counter()
        self.feed(rows, wire)

    def new_counter(self):
        return CoulombCounter(self.settings, lambda notice, _: self.warnings.append(notice))

    def feed(self, rows, wire=lambda sample: sample):
        self.readings += filter(None, (self.counter.add(wire(sample_of(row)), row.time_s) for row in rows))
        for notice in {
            *self.warnings,
            self.counter.waiting_for(),
            *(n for each in self.readings for n in each.notices),
        }:
            assert "{" not in str(word(notice)) != notice.code.replace("_", " ")  # every notice has its words
        return self

    @property
    def capacities_ah(self):
        return [reading.capacity_ah for reading in self.readings]

    def warned(self, code):
        return sum(warning.code == code for warning in self.warnings)

    @property
    def doubts(self):
        """The fields of the last reading's notices, by their codes."""
        return {notice.code: notice.fields for notice in self.readings[-1].notices}


def cycled(pack, cycles, low=0.35, high=0.85, *, rest_s=1800, amps=30):
    for _ in range(cycles):
        pack.to(high, amps).rest(rest_s).to(low, amps).rest(rest_s)
    return pack
