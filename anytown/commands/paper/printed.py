"""The case and the printed figures of A. Goryashko and A. Nemirovski,
"Robust Energy Cost Optimization of Water Distribution System with Uncertain Demand".
"""

from typing import Any

SETTINGS: dict[str, Any] = {
    "cyclic": False,
    # The paper gives no opening volume. This is the middle of its limits.
    "tank": {"min_m3": 1800, "max_m3": 6560, "initial_m3": 4180},
    "stations": {"111+222+333": {"max_flow_m3h": 5000, "max_daily_m3": 50_000, "efficiency": 0.5}},
    # The paper feeds the affine rule the true demands, and injects its flows whatever the tanks hold.
    "metered": False,
    "safeguard": False,
    "interlock": False,
}

IDEAL_COST = 864.6  # Table 1's mean at the least uncertainty, taken as the nominal day's

# θ: the policy's mean and standard deviation, the ideal cost's, and the price of reliability in percent.
TABLE_1 = {
    0.05: (873.7, 6.1, 864.6, 5.5, 1.0),
    0.10: (884.8, 11.3, 864.1, 10.9, 2.3),
    0.15: (895.2, 16.8, 867.1, 15.9, 3.5),
    0.20: (898.7, 22.6, 861.3, 22.3, 4.0),
    0.25: (923.2, 25.3, 873.8, 26.3, 6.8),
    0.30: (893.1, 32.8, 862.8, 32.7, 7.0),
}

# (θ, lag): mean and standard deviation, or None where the paper finds no policy.
Costs = dict[tuple[float, Any], tuple[float, float] | None]
TABLE_2: Costs = {
    (0.2, 1): (902, 22.2),
    (0.2, 2): (931, 23.3),
    (0.2, 3): (976, 21.3),
    (0.2, 4): (1013, 26.2),
    (0.2, 6): (1091, 25.2),
    (0.2, 8): None,
    (0.2, "none"): None,
}
TABLE_3: Costs = {
    (theta, lag): costs
    for theta, row in {
        0.25: (None, None, None),
        0.20: ((1091, 25.0), None, None),
        0.15: ((1041, 18.5), (1103, 17.4), None),
        0.10: ((977, 11.2), (1022, 12.8), None),
        0.05: ((923, 6.0), (944, 6.7), (1041, 0.0)),
    }.items()
    for lag, costs in zip((6, 8, "none"), row, strict=True)
}

# (ε, κ): days of 200 with negative pressure.
TABLE_4 = {
    (prob, size): days
    for prob, row in {
        0.01: (0, 2, 2, 2, 2),
        0.1: (0, 11, 11, 11, 12),
        0.2: (0, 8, 8, 8, 13),
        0.4: (0, 16, 16, 16, 32),
        0.6: (0, 21, 21, 19, 60),
    }.items()
    for size, days in zip((0.45, 0.5, 0.6, 0.8, 0.9), row, strict=True)
}
TABLE_4_DAYS = 200
