"""The one closed loop: a network in EPANET that is opened once, and then reset and stepped period by period."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from analysis.scenarios.demands import DayDemand, Demands
from analysis.scenarios.disturbances import DemandSurge
from analysis.simulation.actuators import Actuators
from analysis.simulation.day_log import DayLog
from analysis.simulation.events import Event
from analysis.simulation.period import OutOfSteps, flipping, run_period
from analysis.simulation.plant import Plant
from analysis.simulation.recorder import Recorder
from analysis.simulation.sensors import Instruments
from analysis.simulation.setup import STEP_ITERATIONS, Setup, Start, ordinary_steps
from analysis.simulation.step import Step, StepMeter
from analysis.simulation.steps import element_gauges
from analysis.simulation.timeline import slowed_pumps
from analysis.simulation.validation import Validation
from networks.bill import Account
from networks.epanet.hydraulics import Hydraulics, Moment
from networks.inp.statements import Words
from networks.profile import DAY_S
from networks.support import progress as progress_log
from networks.support.errors import EpanetError, InputError
from synthesis.controllers.base import Controller
from synthesis.controllers.observation import Meters, Observation, Readings

Progress = Callable[[int, int], object]
"""It is called with the work done and the work in all."""

_DAY_WORK = 50_000_000  # hydraulic steps × junctions, beyond which a day is given up
_DRAWN_AT_ONCE = 50  # days of demand, which is twice as quick as one between each two simulated days


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """A moment of a simulation, to which that simulation can go back any number of times."""

    owner: object
    setup: Setup
    now: Observation
    done: bool
    log: DayLog
    meters: Meters
    recorder: Recorder
    step_meter: StepMeter
    moment: Moment
    stuck_m3: Mapping[int, float]


class Simulation:
    """`reset`, and then `advance` or `step` until it is `done`. The controller says what is driven."""

    now: Observation

    def __init__(self, setup: Setup, controller: Controller, metered: bool = False) -> None:
        """With `metered`, all sensors are read even if the controller has no use for them."""
        self._metered = metered or controller.reads_meters
        self._setup = setup
        self._controller = controller
        self._network = controller.installed(setup.network, setup.days, setup.restart_days is None)
        self._actuators = Actuators(self._network, controller, setup.kept)
        self._period_s = setup.demands.period_s
        self._per_day = DAY_S // self._period_s
        busy_steps = max(2 * ordinary_steps(self._network), _DAY_WORK / len(self._network.junctions))
        self._day_steps = min(setup.most_steps, setup.most_day_steps, busy_steps)
        self._drawn: dict[int, DayDemand] = {}
        self._identity = object()
        self._breakdowns: list[Event] = []  # that no step has told of yet
        self.done = False
        self._open()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._plant.hydraulics.close()

    @property
    def names(self) -> list[str]:
        """Of the pumps or stations, in the order of a controller's settings."""
        return self._plant.names

    @property
    def days_done(self) -> int:
        return self._recorder.days

    @property
    def storage_m3(self) -> float:
        return sum(self._plant.volumes_m3())

    @property
    def rule_count(self) -> int:
        return self._plant.hydraulics.rule_count

    def replace_rules(self, kept: int, rules: Sequence[Words]) -> None:
        """After a reset, put these in place of all but the first so many. That is quicker than opening another."""
        self._plant.hydraulics.replace_rules(kept, rules)

    def reset(self, demands: Demands | None = None) -> Observation:
        """Other demands must have the same districts and disturbances."""
        self._rewind(replace(self._setup, demands=demands) if demands else self._setup, {})
        self._recorder = Recorder(self._plant, self._setup)
        self._step_meter = StepMeter(Account(self._plant.bill), self._plant.opening_lifts_m)
        self.done = False
        self._begin_day(self._setup.days.start)
        return self.now

    def advance(self, setting: Any, later: Iterable[tuple[int, Any]] = ()) -> bool:
        """Run one period. `later` has further settings, each with its second. Returns whether it ran to its end."""
        now, log, plant = self.now, self._log, self._plant
        commands = self._actuators.commands(setting, later, now, plant.names, self._period_s)
        first_step = len(log.seconds)
        if self._shift_levels:
            self._shift_levels(self._meters.level_errors_m)
        try:
            run_period(plant, log, now.period, self._period_s, commands, self._setup.persist, self._day_steps)
        except OutOfSteps:
            self._recorder.count(log)
            self._give_up()
            return False
        except EpanetError as error:
            self._break_down(error)
            return False
        if departure_m3 := self._controller.departure_m3:
            log.curtailed.append((now.period, "", departure_m3, "kept within the policy's limits"))
        meters, sensors = self._meters, self._sensors
        readings_m3 = sensors.tanks_m3(log.volumes_m3[-1])
        meters.periods += 1
        solved: tuple[Readings, ...] = sensors.solved() if sensors.metered else ()
        if not sensors.exact:
            day, period = divmod(log.day * self._per_day + now.period + 1, self._per_day)
            readings_m3, solved = sensors.received(meters, self._setup.demands, day, period, readings_m3, *solved)
        if sensors.metered or self._controller.reads_volumes:
            sensors.meter(meters, log, first_step, now, readings_m3)
        if now.period + 1 < self._per_day:
            self.now = Observation(now.day, now.period + 1, readings_m3, meters, *solved)
        else:
            self.now = Observation(now.day + 1, 0, readings_m3, meters, *solved)
            self._end_day(readings_m3, solved)
        return True

    def step(self, setting: Any, later: Iterable[tuple[int, Any]] = ()) -> Step:
        """As `advance`, with the period's cost and events. A period that did not run to its end has no cost."""
        log, plant = self._log, self._plant
        period = self.now.period
        first_step = len(log.seconds)
        if self.advance(setting, later):
            part = log.part(period, self._period_s, slice(first_step, len(log.seconds)))
            self._step_meter, step = self._step_meter.after(plant, part, self._setup.demands)
        else:
            step = Step(0.0, 0.0, list)
        if not self._breakdowns:
            return step
        events = [*step.events, *self._breakdowns]
        self._breakdowns = []
        return Step(step.cost, step.energy_kwh, events.copy)

    def validation(self) -> Validation:
        """Of the whole days so far."""
        return self._recorder.finish(len(self._setup.days) if self.done else self.days_done)

    def as_start(self) -> Start:
        """The tanks and the links as they stand now."""
        return Start(self._plant.volumes_m3(), self._plant.hydraulics.link_settings())

    def set_to(self, start: Start) -> None:
        """Put the tanks and these links so, between two periods. The day's water balance then no longer holds."""
        moment = self._plant.hydraulics.moment()
        volumes_m3 = start.volumes_m3 or moment.volumes_m3
        self._plant.hydraulics.go_to(moment._replace(volumes_m3=volumes_m3, links={**moment.links, **start.links}))

    def state(self) -> State:
        """EPANET cannot save the flows that its next solve starts from. So that all that follows can be repeated
        exactly, it starts from fresh ones here too, which moves results within its accuracy.
        """
        if self._setup.water_age:
            raise InputError(
                "EPANET cannot save the water's age, so this simulation has no state. Leave out water_age."
            )
        plant = self._plant
        state = State(
            self._identity,
            self._setup,
            self.now,
            self.done,
            self._log.copy(),
            self._meters.copy(),
            self._recorder.copy(),
            self._step_meter,
            plant.hydraulics.moment(),
            dict(plant.timeline.stuck_m3) if plant.timeline else {},
        )
        self.restore(state)
        return state

    def restore(self, state: State) -> Observation:
        if not isinstance(state, State) or state.owner is not self._identity:
            raise InputError("restore takes what this same simulation's state() gave.")
        self._rewind(state.setup, state.stuck_m3)
        self.now = state.now
        self.done = state.done
        self._log = state.log.copy()
        self._meters = state.meters.copy()
        self._recorder = state.recorder.copy()
        self._step_meter = state.step_meter
        demand = state.log.demand
        self._plant.hydraulics.load_day(state.log.day, demand.by_period, demand.by_junction)
        self._plant.hydraulics.go_to(state.moment)
        return self.now

    def _open(self) -> None:
        setup, actuators, network = self._setup, self._actuators, self._network
        required_m = setup.limits.pressures_m(network)
        disturbances = [each for each in setup.demands.disturbances if not isinstance(each, DemandSurge)]
        if disturbances and actuators.drive == "flows":
            raise InputError(
                "settings: these disturbances need real pumps, and this run injects flows. Use --mode pumps."
            )
        fine_tolerance = setup.fine_tolerance
        if fine_tolerance is None:
            fine_tolerance = self._controller.fine_tolerance or actuators.drive == "flows"
        hydraulics = Hydraulics(
            network,
            actuators.drive,
            self._period_s,
            scheduled=actuators.scheduled,
            links=actuators.links,
            disturbed=slowed_pumps(network, disturbances),
            districts=setup.demands.districts,
            fine_tolerance=fine_tolerance,
        )
        try:
            actuators.connect(hydraulics)
            injectors = setup.injectors if actuators.drive == "flows" else ()
            self._plant = Plant(hydraulics, injectors, required_m, setup.interlock, disturbances, setup.water_age)
            self._plant.elements = element_gauges(hydraulics) if setup.records_steps else ()
            self._sensors = Instruments(self._plant, self._metered, setup)
            reading = self._controller.reading_links if not setup.sensors.exact else ()
            self._shift_levels = hydraulics.level_shifter(reading) if reading else None
        except BaseException:
            hydraulics.close()
            raise

    def _rewind(self, setup: Setup, stuck_m3: Mapping[int, float]) -> None:
        """Undo what the run so far has done to the model, and forget what it drew for other demands."""
        if setup.demands is not self._setup.demands:
            self._drawn = {}
        self._setup = setup
        self._breakdowns = []
        if self._plant.hydraulics.altered:
            self.close()
            self._open()
        if self._plant.timeline:
            self._plant.timeline.rewind(stuck_m3)

    def _begin_day(self, day: int, readings_m3: Sequence[float] = (), solved: tuple[Readings, ...] = ()) -> None:
        """With the readings on which the day before ended, unless the tanks are set to their starting levels."""
        setup, plant = self._setup, self._plant
        restarts = (day - setup.days.start) % (setup.restart_days or len(setup.days)) == 0 or day in setup.openings
        if day not in self._drawn:
            self._drawn = {each: setup.demands.on(each) for each in range(day, setup.days.stop)[:_DRAWN_AT_ONCE]}
        log = self._log = DayLog(day, self._drawn[day], restarts)
        if restarts:
            self._meters = Meters(setup.model or self._network, plant.names, self._period_s)
            self._meters.delay_periods, self._meters.level_sd_m = setup.sensors.delay_periods, setup.sensors.level_sd_m
        self._meters.forecast = setup.demands.forecast(day)
        try:
            plant.hydraulics.load_day(day, log.demand.by_period, log.demand.by_junction)
            if restarts:
                solved = self._restart(day)
        except EpanetError as error:
            self.now = Observation(day + 1, 0, plant.volumes_m3(), self._meters)
            self._break_down(error)
            return
        log.links = plant.hydraulics.link_settings()
        log.volumes_m3.append(plant.volumes_m3())
        if restarts or self._sensors.exact:
            readings_m3 = self._sensors.tanks_m3(log.volumes_m3[0])
        if restarts and not self._sensors.exact:
            readings_m3, solved = self._sensors.received(self._meters, setup.demands, day, 0, [*readings_m3], *solved)
        self.now = Observation(day + 1, 0, list(readings_m3), self._meters, *solved)

    def _restart(self, day: int) -> tuple[Readings, ...]:
        """Returns the pressures and flows of the opening moment, with every link as the INP starts it."""
        setup, plant, actuators = self._setup, self._plant, self._actuators
        start, first_day = (setup.openings[day], day) if day in setup.openings else (setup.start, setup.days.start)
        solved: tuple[Readings, ...] = ()
        if self._sensors.metered:
            plant.restart(start, first_day, actuators.opening_speeds)
            plant.look(day * DAY_S)
            solved = self._sensors.solved()
        # Once more after that look, so that it leaves no trace in the run.
        plant.restart(start, first_day, actuators.opening_speeds if actuators.by_name else None)
        return solved

    def _end_day(self, readings_m3: list[float], solved: tuple[Readings, ...]) -> None:
        self._recorder.add(self._log)
        progress_log.step("day %d of %d", self._log.day + 1 - self._setup.days.start, len(self._setup.days))
        if max(self._recorder.steps, self._recorder.iterations / STEP_ITERATIONS) >= self._setup.most_steps:
            self._give_up()
        elif self._log.day + 1 < self._setup.days.stop:
            self._begin_day(self._log.day + 1, readings_m3, solved)
        else:
            self.done = True

    def _break_down(self, error: EpanetError) -> None:
        """Go on with the next restart, if there is one."""
        days = self._setup.days
        self._breakdowns.append(self._recorder.add_breakdown(self._log, str(error)))
        restarts = days[:: 1 if self._setup.openings else self._setup.restart_days or len(days)]
        following = next((day for day in restarts if day > self._log.day), None)
        if following is None:
            self.done = True
        else:
            self._begin_day(following)

    def _give_up(self) -> None:
        self._recorder.flipping = flipping(self._plant, self._log)
        self.done = True


def simulate(setup: Setup, controller: Controller, progress: Progress | None = None) -> Validation:
    setup = warmed_up(setup, controller)
    with Simulation(setup, controller) as simulation:
        _run(simulation, setup.days, controller, progress)
        return simulation.validation()


def warmed_up(setup: Setup, controller: Controller) -> Setup:
    """With the start that this controller's warm-up leaves. That runs on the weekdays before the first day."""
    if not setup.warm_up_days:
        return setup
    first = setup.days.start - setup.warm_up_days
    first = first if first >= 0 else first % 7
    days = range(first, first + setup.warm_up_days)
    warm_up = replace(setup, demands=setup.warm_up_demands or setup.demands, days=days, water_age=False)
    warm_up = replace(warm_up, records_steps=False)
    with Simulation(warm_up.as_trial(max(setup.most_steps / len(setup.days), 1)), controller) as simulation:
        _run(simulation, days, controller)
        # If it did not reach its end, the run itself will show why.
        start = simulation.as_start() if len(simulation.validation().complete_days) == len(days) else setup.start
    return replace(setup, start=start, warm_up_days=0)


def _run(simulation: Simulation, days: range, controller: Controller, progress: Progress | None = None) -> None:
    simulation.reset()
    names = simulation.names
    while not simulation.done:
        day = simulation.now.day
        setting = controller.decide(simulation.now, names)
        if simulation.advance(setting, controller.later) and progress and simulation.now.day > day:
            progress(day - days.start, len(days))
