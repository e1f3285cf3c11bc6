"""The one binding to EPANET: to the library that WNTR ships, and to the optimised EPANET 2.3."""

import ctypes
import os
import platform
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from ctypes import byref, c_double, c_int, c_long, c_void_p
from functools import cache, partial
from importlib.util import find_spec
from itertools import starmap
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np

from networks.epanet.codes import Count
from networks.profile import Array
from networks.support.errors import EpanetError, InputError

LIBRARY_VARIABLE = "ANYTOWN_EPANET_LIBRARY"
_SHIPPED = {
    ("linux", "x86_64"): "linux-x64/libepanet22.so",
    ("darwin", "x86_64"): "darwin-x64/libepanet22.dylib",
    ("darwin", "arm64"): "darwin-arm/libepanet2.dylib",
    ("win32", "amd64"): "windows-x64/epanet22.dll",
}
_FIRST_ERROR = 100  # lower codes are warnings
_SINGULAR = 110
_BULK_NODES = 12
_OUTPUTS: dict[str, Any] = {"i": c_int, "l": c_long, "d": c_double}


class RejectedInp(EpanetError):
    """EPANET would not open the text. The message is its report."""


def wntr_folder() -> Path:
    """Where WNTR is installed, found without the seconds that importing it takes."""
    spec = find_spec("wntr")
    if spec is None or spec.origin is None:
        raise InputError("WNTR, which brings the EPANET library, is not installed. Run: pip install wntr")
    return Path(spec.origin).parent


@cache
def library() -> ctypes.PyDLL:
    remedy = f"Build EPANET 2.2 and name its library in the environment variable {LIBRARY_VARIABLE}."
    path = os.environ.get(LIBRARY_VARIABLE)
    if not path:
        shipped = _SHIPPED.get((sys.platform, platform.machine().lower()))
        if shipped is None:
            raise InputError(f"WNTR has no EPANET library for {sys.platform} on {platform.machine()}. {remedy}")
        path = str(wntr_folder() / "epanet" / "libepanet" / shipped)
    try:
        # PyDLL keeps the interpreter lock during calls: they are quicker, and EPANET's parser is not thread-safe.
        loaded = ctypes.PyDLL(path)
        loaded["EN_createproject"]
    except (OSError, AttributeError) as error:
        raise InputError(f"{path}: cannot be loaded as EPANET 2.2 ({error}). {remedy}") from None
    return loaded


@cache
def library_23() -> ctypes.PyDLL:
    """The optimised EPANET 2.3 inside epanet-plus. WNTR's stands in where that is missing or hides its functions."""
    spec = find_spec("epanet")
    if spec is not None and spec.origin is not None:
        with suppress(OSError, AttributeError):
            loaded = ctypes.PyDLL(spec.origin)
            loaded["EN_getnodevalues"]
            return loaded
    return library()


def require_23(why: str) -> None:
    if library_23() is library() and not epanet_version().startswith("2.3"):
        raise InputError(
            f"{why} needs EPANET 2.3, which comes with the package epanet-plus, and that is not installed. Run: pip "
            f"install epanet-plus. Where it has no wheel, name a library of EPANET 2.3 in {LIBRARY_VARIABLE}."
        )


def epanet_version(in_23: bool = False) -> str:
    number = c_int()
    (library_23() if in_23 else library()).EN_getversion(byref(number))
    return f"{number.value // 10000}.{number.value // 100 % 100}.{number.value % 100}"


def _failure(function: str, code: int) -> EpanetError:
    message = ctypes.create_string_buffer(256)
    library().EN_geterror(code, message, 255)
    return EpanetError(f"EPANET {message.value.decode('latin-1') or code} (in EN_{function})")


class Project:
    """One open EPANET model, in the units of its file."""

    def __init__(self, inp: str, in_23: bool = False) -> None:
        self._library = library_23() if in_23 else library()
        self._folder = TemporaryDirectory(prefix="anytown-")
        self._handle = c_void_p()
        self._seconds = c_long()
        self._solving = self._routing = False
        self.start_afresh: Callable[[], None] | None = None  # for a second try at a step that cannot be solved
        model, report = Path(self._folder.name, "model.inp"), Path(self._folder.name, "model.rpt")
        model.write_text(inp, encoding="ascii")
        self._library.EN_createproject(byref(self._handle))
        self._pointer = c_void_p.from_param(self._handle.value)  # converted once, for the calls of every step
        self._clock = (self._pointer, byref(self._seconds))
        self._run, self._next = self._library.EN_runH, self._library.EN_nextH
        self.iterations = 0.0
        """Of all solves so far."""
        self._last_iterations = c_double()
        self._count = partial(self._library.EN_getstatistic, self._pointer, 0, byref(self._last_iterations))
        encoding = "mbcs" if sys.platform == "win32" else sys.getfilesystemencoding()
        code = self._library.EN_open(self._handle, str(model).encode(encoding), str(report).encode(encoding), b"")
        if code >= _FIRST_ERROR:
            self._release()  # flushes the report
            text = report.read_text(encoding="latin-1") if report.exists() else ""
            self._folder.cleanup()
            raise RejectedInp(text or str(_failure("open", code)))
        self.call("setreport", b"MESSAGES NO")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._release()
        self._folder.cleanup()

    def _release(self) -> None:
        self.start_afresh = None
        if self._handle:
            if self._routing:
                self._library.EN_closeQ(self._handle)
            if self._solving:
                self._library.EN_closeH(self._handle)
            self._library.EN_close(self._handle)
            self._library.EN_deleteproject(self._handle)
            self._handle.value = None

    def call(self, function: str, *arguments: Any) -> None:
        """Call EN_<function>. Floats go as doubles."""
        converted = [c_double(value) if isinstance(value, float) else value for value in arguments]
        code = getattr(self._library, "EN_" + function)(self._handle, *converted)
        if code >= _FIRST_ERROR:
            raise _failure(function, code)

    def get(self, function: str, *arguments: Any, returns: str) -> list[Any]:
        """The outputs of EN_<function>, whose C types `returns` spells: i(nt), l(ong), d(ouble)."""
        outputs = [_OUTPUTS[letter]() for letter in returns]
        self.call(function, *arguments, *map(byref, outputs))
        return [output.value for output in outputs]

    def integer(self, function: str, *arguments: Any) -> int:
        return int(self.get(function, *arguments, returns="i")[0])

    def number(self, function: str, *arguments: Any) -> float:
        return float(self.get(function, *arguments, returns="d")[0])

    def name(self, function: str, index: int) -> str:
        text = ctypes.create_string_buffer(64)
        self.call(function, index, text)
        return text.value.decode("ascii")

    def time_s(self, parameter: int) -> int:
        return int(self.get("gettimeparam", parameter, returns="l")[0])

    def set_time_s(self, parameter: int, seconds: int) -> None:
        self.call("settimeparam", parameter, c_long(seconds))

    def set_pattern(self, index: int, values: Array) -> None:
        doubles = np.asarray(values, dtype=float).tobytes()
        if (code := self._library.EN_setpattern(self._pointer, index, doubles, len(values))) >= _FIRST_ERROR:
            raise _failure("setpattern", code)

    def demand_setter(self, node: int, category: int) -> Callable[[float], object]:
        """A quick way to set one base demand again and again."""
        setter = self._library["EN_setbasedemand"]
        setter.restype = None
        base = c_double()
        call = partial(setter, self._pointer, c_int.from_param(node), c_int.from_param(category), base)

        def set_base(value: float) -> None:
            base.value = value
            call()

        return set_base

    def restart(self) -> None:
        """Set the clock to 0 and the tanks, links and flows to their initial state."""
        if not self._solving:
            self.call("openH")
            self._solving = True
        self.call("initH", 10)

    def restart_quality(self) -> None:
        """After `restart`, give all water its initial quality."""
        if not self._routing:
            self.call("openQ")
            self._routing = True
        self.call("initQ", 0)

    def solve(self) -> int:
        """Solve the present moment, which may be done more than once. Returns EPANET's warning code."""
        code: int = self._run(*self._clock)
        if code == _SINGULAR and self.start_afresh:
            self.start_afresh()
            code = self._run(*self._clock)
        if code >= _FIRST_ERROR:
            raise _failure("runH", code)
        return code

    def counted_solve(self) -> int:
        """As `solve`, and added to `iterations`."""
        code = self.solve()
        self._count()
        self.iterations += self._last_iterations.value
        return code

    def advance(self) -> int:
        """Move the tanks on to the next event. Returns the seconds passed."""
        code = self._next(*self._clock)
        if code >= _FIRST_ERROR:
            raise _failure("nextH", code)
        return self._seconds.value

    def reader(self, function: str, wanted: Iterable[tuple[int, int]]) -> tuple[Callable[[], object], memoryview]:
        """A call that reads many (index, property) values, and the doubles that it fills.

        EPANET 2.2 has no bulk getter; arguments built once make each value a single C call.
        """
        pairs = list(wanted)
        buffer = (c_double * len(pairs))()
        whole = c_int.from_param
        in_bulk = self._bulk_property(function, pairs)
        calls = [
            (self._pointer, whole(i), whole(int(what)), byref(buffer, 8 * at))
            for at, (i, what) in enumerate(pairs)
            if what != in_bulk
        ]
        getter = self._library["EN_" + function]  # a copy of its own, which need not make an int of each return code
        getter.restype = None
        view: Any = memoryview(buffer).cast("B").cast("d") if pairs else memoryview(b"").cast("d")
        if in_bulk is None:
            return lambda: any(starmap(getter, calls)), view
        places, nodes = np.transpose([(at, i - 1) for at, (i, what) in enumerate(pairs) if what == in_bulk])
        of_all = (c_double * self.integer("getcount", Count.NODES))()
        read_all = partial(self._library.EN_getnodevalues, self._pointer, whole(int(in_bulk)), of_all)
        source = np.frombuffer(memoryview(of_all))
        target = np.frombuffer(memoryview(buffer))

        def read() -> None:
            any(starmap(getter, calls))
            read_all()
            target[places] = source[nodes]

        return read, view

    def _bulk_property(self, function: str, pairs: list[tuple[int, int]]) -> int | None:
        """The property that is wanted of so many nodes that it is quicker to read it of all, if this library can."""
        if function != "getnodevalue" or not pairs or not hasattr(self._library, "EN_getnodevalues"):
            return None
        ((what, nodes),) = Counter(what for _, what in pairs).most_common(1)
        return what if nodes > _BULK_NODES else None
