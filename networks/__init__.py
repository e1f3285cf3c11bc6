"""What the user brings: INP files, tariffs and meter readings, read into one set of units."""

from networks.inp.reader import read_network
from networks.network import Network
from networks.support.errors import InputError
from networks.tariff import read_tariff
from networks.tariffs.prices import Band, BandTariff, DatedTariff, PeakCharge, Tariff

__all__ = [
    "Band",
    "BandTariff",
    "DatedTariff",
    "InputError",
    "Network",
    "PeakCharge",
    "Tariff",
    "read_network",
    "read_tariff",
]
