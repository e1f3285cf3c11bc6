"""From an INP's units to m, m³ and m³/h."""

from dataclasses import dataclass

FOOT_M = 0.3048
PSI_M = FOOT_M / 0.4333  # of water, as EPANET has it
HORSEPOWER_KW = 0.7457
GALLON_M3 = 0.003785411784

# ρg as EPANET has it (one horsepower lifts 8.814 ft³/s by a foot), so that both ways of counting energy agree.
KWH_PER_M3_PER_M = HORSEPOWER_KW / 8.814 / FOOT_M**4 / 3600

# In the order of EPANET's codes; the first five go with feet.
FLOW_M3H = {
    "CFS": FOOT_M**3 * 3600,
    "GPM": GALLON_M3 * 60,
    "MGD": GALLON_M3 * 1e6 / 24,
    "IMGD": 4546.09 / 24,
    "AFD": 43560 * FOOT_M**3 / 24,
    "LPS": 3.6,
    "LPM": 0.06,
    "MLD": 1000 / 24,
    "CMH": 1.0,
    "CMD": 1 / 24,
}


@dataclass(frozen=True)
class Units:
    """What one of the file's units is worth."""

    flow: str

    @property
    def customary(self) -> bool:
        return self.flow in list(FLOW_M3H)[:5]

    @property
    def flow_m3h(self) -> float:
        return FLOW_M3H[self.flow]

    @property
    def length_m(self) -> float:
        return FOOT_M if self.customary else 1.0

    @property
    def pressure_m(self) -> float:
        return PSI_M if self.customary else 1.0

    @property
    def volume_m3(self) -> float:
        return self.length_m**3
