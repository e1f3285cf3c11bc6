"""How large an input may be. Each limit is far above real use, and is checked before the work that it bounds."""

from networks.support.errors import InputError

MAX_FILE_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 400_000_000  # of a workbook
MAX_ROWS = 3_000_000  # of a table or an INP
MAX_COLUMNS = 2_000
MAX_TABLE_CELLS = 20_000_000
MAX_ELEMENTS = 500_000  # nodes and links together
MAX_CURVES = 50_000  # patterns and curves together, which EPANET looks up one by one
MAX_TRIALS = 10_000  # of EPANET for one step; more are cut to this
MAX_PATTERN_VALUES = 2_000_000  # in one pattern, or in a tariff laid out in time
MAX_BANDS = 10_000  # of a tariff: more than one for each quarter hour of each weekday of each month
MAX_PRICE = 10**9  # for a kWh or a kW
MAX_DISTRICTS = 1_000  # in a file of meter readings
MAX_PERIODS = 2_016  # in a policy's horizon: a week in steps of 5 minutes
MAX_PUMP_PERIODS = 288  # in a day, for real pumps
MAX_DAYS = 20_000  # EPANET's clock ends near 24,000 on Windows
MAX_SWEEP_CELLS = 100_000


def check_limit(count: int, limit: int, what: str, source: str, remedy: str) -> None:
    if count > limit:
        raise InputError(f"{source}: it has {count:,} {what}, and the limit is {limit:,}. {remedy}")
