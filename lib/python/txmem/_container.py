# SPDX-License-Identifier: MIT
"""What the classes of all containers share: being opened, and being pickled."""

import warnings
from importlib import import_module
from types import ModuleType
from typing import Any, ClassVar, TypeVar

from . import _txmem, _types
from ._errors import Dropped, IgnoredOption

C = TypeVar("C", bound="Container")


class Container(_txmem.Container):
    _TYPE: ClassVar[int]
    _options: dict[str, Any]

    @classmethod
    def _open(cls: type[C], region: _txmem.Handle, name: str, create: bool, types: tuple[int, int],
              claimed: tuple[int, int], parameter: int = 0, **options: Any) -> C:
        """The options are those that open it again. The last has the serializer, if any."""
        if not 0 < len(name.encode()) <= _txmem.MAX_NAME:
            raise ValueError(f"a container's name has 1 to {_txmem.MAX_NAME} bytes")
        serializer = [*options.values()][-1] if types[1] >= _txmem.AS_JSON else None
        found = region._container(cls, cls._TYPE, name, create, parameter, types, claimed,
                                  getattr(serializer, "dumps", None),
                                  getattr(serializer, "loads", None))
        if isinstance(found, tuple):
            recorded = ", ".join(f"{option}={_types.name_of(kind)}"
                                 for option, kind in zip(options, found[-len(options):]) if kind)
            raise TypeError(f"{name!r} was made with {recorded}: open it so, or as bytes")
        found._options = options
        return found

    def _ignore(self, option: str, asked: int, own: int) -> None:
        if asked and asked != own:
            warnings.warn(f"{self.name!r} keeps its {option} of {own}, and does not get {asked}; "
                          "to change that, drop it and make it anew", IgnoredOption, 3)

    def __reduce__(self) -> tuple[Any, ...]:
        options = {option: _Module(value) if isinstance(value, ModuleType) else value
                   for option, value in self._options.items()}
        return _reopen, (self.region, type(self).__name__.lower(), self.name, options, self._token)


class _Module:
    """Is unpickled as the module, which cannot be pickled itself."""

    def __init__(self, module: ModuleType) -> None:
        self._name = module.__name__

    def __reduce__(self) -> tuple[Any, ...]:
        return import_module, (self._name,)


def _reopen(region: _txmem.Handle, kind: str, name: str, options: dict[str, Any],
            token: int) -> Container:
    try:
        found: Container | None = getattr(region, kind)(name, create=False, **options)
    except KeyError:
        found = None
    if found is None or (token and found._token != token):
        raise Dropped(f"the container {name!r} has been dropped since it was pickled")
    return found
