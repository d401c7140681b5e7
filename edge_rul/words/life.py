"""The words for the notices that come from the model of health and life."""

from edge_rul.words.wording import Wording

_STEP = "capacity went from {from_soh:.0%} to {to_soh:.0%} of the rating"

WORDINGS: dict[str, Wording] = {
    "wrong_cycle": Wording(
        "know",
        "cycle {cycle} distrusted",
        "the cycle number {cycle} is far from those around it, so that reading was left out",
        "correct the row, or check the counter",
    ),
    "wrong_clock": Wording(
        "check",
        "time doubted",
        "a reading's time, {time}, was unset, went back or leapt ahead, so it did not age the battery",
        "check the clock, and have it set before readings are taken",
    ),
    "pack_changed": Wording(
        "check",
        "new pack",
        _STEP + ", so this is taken as another pack and the earlier readings are set aside",
        "check that `rated_ah` and the data sheet's figures are those of the new pack",
    ),
    "pack_enlarged": Wording(
        "check",
        "larger pack",
        _STEP + ", so the pack was enlarged or replaced, and its health and life are overstated",
        "give the whole pack's capacity when new as `rated_ah`",
    ),
    "above_rating": Wording(
        "check",
        "above its rating",
        "capacity is {soh:.0%} of the rating, so the rating is too low or the pack has grown, and life is overstated",
        "give the whole pack's capacity when new as `rated_ah`",
    ),
    "capacity_stepped": Wording(
        "check",
        "capacity stepped",
        _STEP + " at once, which counts for health but not as a rate of fade",
        "look for a failed cell or module, or a change in how capacity is measured",
    ),
    "needs_dates": Wording(
        "check",
        "no dates",
        "the readings have no usable times, so `installed`, `tested` and `at` cannot be used",
        "give each reading's time",
    ),
    "too_early": Wording(
        "know",
        "too early to tell",
        "too little fade has shown to tell the life from it, so the interval is very wide",
        "the data sheet's `{setting}` would help",
    ),
    "life_unmeasured": Wording(
        "check",
        "life is a guess",
        "these readings cannot show fade, so without a capacity test as `tested`, life is that of a usual battery",
    ),
    "wide_scale": Wording(
        "know",
        "level uncertain",
        "the readings show change better than level, so health may be off by {doubt_soh:.0%} of the rating",
        "give one capacity test as `tested`, or the date when it was new as `installed`",
    ),
    "calibrations_disagree": Wording(
        "check",
        "readings disagree",
        "readings from different sources or settings disagree, so health may be off by {doubt_soh:.0%} of the rating",
        "give one capacity test as `tested`",
    ),
}
