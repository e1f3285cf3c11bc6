"""What the user brings: INP and tariff files, read into one set of units."""

from networks.errors import InputError
from networks.network import Network
from networks.reader import read_network
from networks.tariff import Tariff, read_tariff

__all__ = ["InputError", "Network", "Tariff", "read_network", "read_tariff"]
