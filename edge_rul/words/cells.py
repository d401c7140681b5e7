"""The words for the notices that come from the diagnosis of a pack's cells."""

from collections.abc import Mapping
from typing import Any

from edge_rul.words.wording import Wording


def _offset(fields: Mapping[str, Any]) -> str:
    points = fields["offset_points"]
    amount = f"{abs(points):.1f} points {'less' if points < 0 else 'more'}"
    return f"cell {fields['position']} holds {amount} charge than the median cell"


def _balance(fields: Mapping[str, Any]) -> str:
    gain_ah = fields["balancing_gain_ah"]
    return "balance the pack" + (f", which would give back about {gain_ah:.2g} Ah" if gain_ah else "")


WORDINGS: dict[str, Wording] = {
    "cell_low": Wording("act", "cell {position} is low", _offset, _balance),
    "cell_high": Wording("act", "cell {position} is high", _offset, _balance),
    "cell_sinking": Wording(
        "act",
        "cell {position} is sinking",
        lambda f: f"{_offset(f)}, and is sinking by {-f['drift_points_per_week']:.1f} a week, so it may be leaking",
        lambda f: f"have the cell inspected, and {_balance(f)}",
    ),
    "cell_weak": Wording(
        "act",
        "cell {position} is weak",
        lambda f: f"cell {f['position']} has {-f['capacity_percent']:.0f}% less capacity than the median cell",
        "balancing cannot mend that, but replacing the cell would",
    ),
    "cell_resistance": Wording(
        "act",
        "cell {position} resistance high",
        "cell {position} has {resistance_percent:.0f}% more resistance than the median cell",
        "check its connections, since voltages cannot tell a joint from the cell",
    ),
    "more_odd_cells": Wording("know", "more odd cells", "other cells stand out too ({cells} more)"),
    "cells_unread": Wording(
        "act",
        "check sense wires",
        "the voltage at cell {positions} is missing, stuck or impossible, so nothing is judged there",
        "check the sense wires and the BMS's count of cells, and measure each such cell with a meter",
    ),
    "bad_cell_rows": Wording(
        "know",
        "bad cell voltages",
        "cell voltages that were missing or not credible were left out (samples: {rows})",
    ),
    "cell_count_changed": Wording(
        "check",
        "cell count changed",
        "the number of cells changed from {before} to {after}, so their comparison began anew",
        "if the pack was not rebuilt, check the BMS's settings and sense wires",
    ),
    "cell_capacity_unknown": Wording(
        "know",
        "cells not yet compared",
        "the use so far cannot show the capacity or the balance of {cells} of the cells",
        "one unbroken charge from under 30% to full would",
    ),
    "cell_resistance_unknown": Wording(
        "know",
        "cells not yet compared",
        "the use so far cannot show the resistance of {cells} of the cells",
        "a heavy load that is switched on and off during a discharge would",
    ),
    "cells_need_rating": Wording(
        "check", "cells not compared", "comparing the cells needs the rating", "give `rated_ah`"
    ),
    "too_few_cells": Wording(
        "know", "cells not compared", "it takes three cells in series to tell which is the odd one"
    ),
}
