"""Where compiled code is kept between runs.

numba's own cache lives beside the source and notices changes only in a function's own file, though the machine code
holds that of its callees too. This one lives in the user's cache folder, so the package may be read-only, and is keyed
by the text of a module and of every Trigg module that it imports.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import tempfile
from pathlib import Path
from typing import Any

from numba.core import caching, config
from numba.core.runtime import rtsys

import trigg

_IMPORT = re.compile(r"^from (trigg[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def folder() -> Path:
    """The first of NUMBA_CACHE_DIR, the user's cache folder and a private temporary one that exists or can be made."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    for base in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home)):
        path = Path(base, "trigg")
        with contextlib.suppress(OSError):
            if path.is_absolute():
                path.mkdir(parents=True, exist_ok=True)
                return path
    # The cache holds code, so a folder that someone else could have prepared will not do.
    path = Path(tempfile.gettempdir(), f"trigg-cache-{os.getuid()}")
    path.mkdir(mode=0o700, exist_ok=True)
    status = path.lstat()
    return path if status.st_uid == os.getuid() and not status.st_mode & 0o077 else Path(tempfile.mkdtemp())


@functools.cache
def _source(module: str) -> str:
    paths = (Path(root, *module.split(".")[1:]).with_suffix(".py") for root in trigg.__path__)
    return next((path.read_text(encoding="utf-8") for path in paths if path.is_file()), "")


@functools.cache
def _imports(module: str) -> list[str]:
    found = []
    for parent, names in _IMPORT.findall(_source(module)):
        found += [parent, *(f"{parent}.{name}" for name in re.findall(r"\b[a-z_]+\b", names))]
    return [name for name in found if _source(name)]


@functools.cache
def fingerprint(module: str) -> str:
    """A digest of a module and of all that it imports from Trigg, directly or not."""
    reached, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += _imports(name)
    return hashlib.blake2b("".join(map(_source, sorted(reached))).encode(), digest_size=8).hexdigest()


class _Locator:
    def __init__(self, module: str) -> None:
        self._module = module

    @classmethod
    def from_function(cls, function: Any, _file: str) -> "_Locator":
        return cls(function.__module__)

    def get_cache_path(self) -> str:
        checked = "-checked" if config.BOUNDSCHECK else ""  # numba's own key does not tell the two apart
        return str(folder() / f"{self._module}-{fingerprint(self._module)}{checked}")

    def ensure_cache_path(self) -> None:
        Path(self.get_cache_path()).mkdir(exist_ok=True)

    def get_source_stamp(self) -> str:
        return fingerprint(self._module)

    def get_disambiguator(self) -> str:
        return "0"


class _Files(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Entries(caching.IndexDataCacheFile):  # type: ignore[misc]
    """A file for each signature. numba numbers them in an index, in which two processes can take the same number."""

    def _name(self, key: object) -> str:
        digest = hashlib.blake2b(repr((self._version, key)).encode(), digest_size=8).hexdigest()
        return f"{Path(self._index_name).stem}.{digest}.nbc"

    def save(self, key: object, data: object) -> None:
        self._save_data(self._name(key), data)

    def load(self, key: object) -> object:
        try:
            return self._load_data(self._name(key))
        except (OSError, EOFError, pickle.UnpicklingError):  # absent, or cut short by a power failure
            return None


class Cache(caching.FunctionCache):  # type: ignore[misc]
    """The compiled forms of one function."""

    _impl_class = _Files

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Entries(self._cache_path, self._impl.filename_base, None)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import all that it needs to compile, SciPy included: 32% more for a warm start.
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full or read-only cache costs time at the next start, nothing more
            super().save_overload(signature, data)
