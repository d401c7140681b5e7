"""Batteries that have only Bluetooth, read through the drivers of aiobmsble."""

import sys
from importlib.util import find_spec

from edge_rul.errors import LinkError, MissingExtraError

if sys.version_info < (3, 12):
    raise LinkError("--bluetooth needs Python 3.12 or later; install edge-rul there, with its 'bluetooth' extra")
elif not find_spec("aiobmsble"):
    raise MissingExtraError("--bluetooth", "bluetooth")
