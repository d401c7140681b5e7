"""What is typical of each chemistry, in volts per cell. The curves are starting points, not those of any one cell."""

from typing import NamedTuple


class Chemistry(NamedTuple):
    """A chemistry's presets.

    Attributes:
        highest_low_v: Above this, the curve is too flat or differs too much between cells to say what is left.
        curve_v: With `curve_soc_percent`, a typical resting voltage by state of charge.
        knots_v: The voltages between which a pack's own curve is learned.
        variants: Other common curves that go by this chemistry's name, as the state of charge at each knot.
        plateau_from_v: From here up to a full charge, the voltage says nothing of the state of charge.
        rest_error_v: How far a resting voltage strays from the curve, mostly by hysteresis.
    """

    full_v: float
    low_v: float
    highest_low_v: float
    curve_v: tuple[float, ...]
    curve_soc_percent: tuple[float, ...]
    knots_v: tuple[float, ...]
    variants: tuple[tuple[float, ...], ...]
    plateau_from_v: float | None
    rest_error_v: float


CHEMISTRIES = {
    "lfp": Chemistry(
        full_v=3.45,
        low_v=3.0,
        highest_low_v=3.2,
        curve_v=(2.5, 2.8, 3.0, 3.1, 3.2, 3.28, 3.34, 3.55),
        curve_soc_percent=(0, 1, 4, 7, 12, 40, 98, 100),
        knots_v=(2.5, 2.8, 3.0, 3.1, 3.2, 3.23, 3.55),
        variants=(),
        plateau_from_v=3.23,
        rest_error_v=0.008,
    ),
    "nmc": Chemistry(
        full_v=4.17,
        low_v=3.0,
        highest_low_v=3.5,
        curve_v=(3.0, 3.3, 3.45, 3.55, 3.7, 3.95, 4.19),
        curve_soc_percent=(0, 4, 10, 20, 48, 77, 100),
        knots_v=(3.0, 3.3, 3.45, 3.55, 3.6, 3.65, 3.7, 3.75, 3.8, 3.87, 3.95, 4.03, 4.11, 4.19, 4.45),
        variants=(
            (0, 2, 7.5, 18, 26, 39, 50, 56.5, 62, 70, 78, 86, 93.5, 100, 121),  # NMC 532 and 622
            (0, 6.5, 18, 29.5, 38.5, 46.5, 52.5, 57.5, 63, 70.5, 79.5, 87, 95, 100, 116),  # NCA
            (0, 10, 18, 26.5, 32.5, 38, 44, 50, 55.5, 62.5, 70.5, 79, 93, 100, 114),  # NMC 811 with silicon
            (0, 1.5, 4, 10, 17, 28, 40, 50, 57.5, 66, 75.5, 84.5, 93, 100, 122),  # NMC 111
            (0, 1, 2, 3, 4, 6, 13, 25, 43, 60, 73, 83, 92, 100, 124),  # LCO, as in laptops and phones
        ),
        plateau_from_v=None,
        rest_error_v=0.005,
    ),
}
