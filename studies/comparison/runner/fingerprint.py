"""A name for a run that changes with anything that could change its result, a user's code included.

It walks through objects and compiled functions, because the simpler ways take a stale run for a fresh one or never
find one again. A pickle holds only the name of a function from a module, and differs between processes for a class
from a script. A hash of source files misses code that was typed into a notebook, and values that were set since.
"""

from __future__ import annotations

import hashlib
import secrets
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from railmpc.models.formats.network.folders import network_texts
from railmpc.models.railway.network import Network

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))
_NOTES = ("__", "_abc")
_SHARED_GENERATOR = np.random.random.__self__  # type: ignore[attr-defined]


def fingerprint(*things: object) -> str:
    """Equal for equal things, also in another process. What cannot be looked into equals nothing, not even itself."""
    digest = hashlib.sha256()
    try:
        for word in _words(things, {}):
            digest.update(word)
    except Exception:  # a user's object can raise anything when it is taken apart
        return secrets.token_hex(16)
    return digest.hexdigest()[:32]


@cache
def own_source() -> str:
    """The fingerprint of railmpc's code. Its version would not do: a checkout changes under one number."""
    packages = (import_module(f"railmpc.{name}") for name in ("models", "mpc", "simulator", "studies"))
    return fingerprint([file.read_bytes() for one in packages for file in sorted(Path(one.__path__[0]).rglob("*.py"))])


def is_users_own(module_name: str | None) -> bool:
    """Whether a module is a script, a notebook or a loose file, which may change at any time."""
    if module_name is None or module_name.partition(".")[0] in ("railmpc", *sys.builtin_module_names):
        return False
    file = getattr(sys.modules.get(module_name), "__file__", None)
    return module_name == "__main__" or not file or not (file.startswith(_INSTALLED) or "site-packages" in file)


def _words(thing: Any, open_things: dict[int, int]) -> Iterator[bytes]:
    if isinstance(thing, bytes):
        yield b"%d:%b" % (len(thing), thing)
    elif thing is None or thing is ... or isinstance(thing, str | int | float | complex):
        yield f"{thing!a},".encode()
    elif id(thing) in open_things:
        yield b"back to %d," % open_things[id(thing)]
    else:
        open_things[id(thing)] = len(open_things)
        yield f"{type(thing).__name__}(".encode()
        for part in _parts(thing):
            yield from _words(part, open_things)
        yield b")"
        del open_things[id(thing)]


def _parts(thing: Any) -> Any:
    """What a thing is made of. A library's functions and classes are just their names."""
    if isinstance(thing, list | tuple) or type(thing) is dict:
        return thing.items() if isinstance(thing, dict) else thing
    if isinstance(thing, set | frozenset):
        return sorted(map(fingerprint, thing))
    if isinstance(thing, Network):
        return network_texts(thing).items()
    if thing is _SHARED_GENERATOR:  # every SciPy distribution holds it, and no draw here uses it
        return ()
    if isinstance(thing, CodeType):
        return thing.co_code, thing.co_consts, thing.co_names
    if isinstance(thing, ModuleType):
        return thing.__name__, is_users_own(thing.__name__) and thing.__file__ and Path(thing.__file__).read_bytes()
    if isinstance(thing, type | FunctionType | BuiltinFunctionType):
        name = (thing.__module__, thing.__qualname__)
        return (name, _definition(thing)) if is_users_own(thing.__module__) else name
    if isinstance(thing, property | cached_property):
        return (thing.fget if isinstance(thing, property) else thing.func,)
    if hasattr(thing, "__wrapped__"):  # compiled, cached, or a static method
        return (thing.__wrapped__,)
    return [list(part) if isinstance(part, Iterator) else part for part in thing.__reduce_ex__(4)]


def _definition(thing: Any) -> Any:
    if isinstance(thing, type):
        # Python's own notes on a class, such as `__dataclass_fields__`, follow from the rest.
        members = vars(thing).items()
        return thing.__bases__, [
            (name, part) for name, part in members if callable(part) or not name.startswith(_NOTES)
        ]
    used = {name: thing.__globals__[name] for name in _names(thing.__code__) if name in thing.__globals__}
    cells = [cell.cell_contents for cell in thing.__closure__ or ()]
    return thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, used


def _names(code: CodeType) -> list[str]:
    inner = [name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part)]
    return [*code.co_names, *inner]
