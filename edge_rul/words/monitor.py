"""The words for the notices that come from a monitor."""

from edge_rul.words.wording import Wording

WORDINGS = {
    "bms_silent": Wording(
        "check", "no data", "waiting for data from the BMS", "check the wiring and the protocol with 'edge-rul probe'"
    ),
}
