"""Numba's options, and where its compiled code is kept.

Every name of numba's that it does not document is taken here, and checked as this module is loaded.
"""

import hashlib
import inspect
import os
import pickle
import pkgutil
import re
import sys
import tempfile
import uuid
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import llvmlite.binding
import numba

from bayenv_core.errors import InputError
from bayenv_core.files import can_write

NEWEST_TESTED = "0.68.1"


def _private(name: str) -> Any:
    try:
        return pkgutil.resolve_name(f"numba.core.{name}")
    except (ImportError, AttributeError):
        raise InputError(
            f"This version of numba no longer has `{name}`, which the workflow needs.",
            f"Install one that is known to work: pip install numba=={NEWEST_TESTED}",
        ) from None


# For `_KernelCache`.
_NullCache: Any = _private("caching:NullCache")
_runtime = _private("runtime:rtsys")
_dumps, _host_features = _private("serialize:dumps"), _private("codegen:get_host_cpu_features")
_reduce, _rebuild = (_private(f"compiler:CompileResult.{name}") for name in ("_reduce", "_rebuild"))
# For `_OnlyLinked`. If the methods that it overrides had gone, a first compilation would only be slower.
_CodeLibrary: Any = _private("codegen:JITCodeLibrary")
_Compiler: Any = _private("compiler:Compiler")
# For `model/lanes/vectors.py`, which gives types to operations with any number of arguments.
AbstractTemplate: Any = _private("typing.templates:AbstractTemplate")
infer_global = _private("typing.templates:infer_global")

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^from (bayenv_core[\w.]*) import ([\w, ]*)", re.MULTILINE)


def cpu_features() -> str:
    """The instruction sets that numba compiles for; NUMBA_CPU_FEATURES overrides the host's."""
    chosen = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    return str(_host_features() if chosen is None else chosen)


def cpu_name() -> str:
    return str(numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name())  # type: ignore[attr-defined]


def lane_count() -> int:
    """How many float32 fill one of the CPU's vectors. BAYENV_LANES overrides it, to test other widths."""
    features = cpu_features().split(",")
    native = 16 if "+avx512f" in features else 8 if "+avx" in features else 4
    return int(os.environ.get("BAYENV_LANES") or native)


@cache
def _cache_root() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "bayenv"
    # Compute nodes may have no writable home. A private folder costs a compilation per job.
    return root if can_write(root) else Path(tempfile.mkdtemp(prefix="bayenv-"))


@cache
def _source(module: str) -> bytes:
    path = _PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


@cache
def _version(file: str) -> bytes:
    """Of a module's compiled code. Numba's own cache would not notice an edit to what the module imports."""
    sources, seen = [Path(file).read_bytes()], set[str]()
    for source in sources:
        for package, names in _IMPORT.findall(source.decode()):
            modules = {package, *(f"{package}.{name}" for name in names.split(", "))} - seen
            sources.extend(map(_source, sorted(modules)))
            seen |= modules
    compiler = f"{numba.__version__} {llvmlite.__version__} {sys.implementation.cache_tag}"
    machine = f"{cpu_features()} {lane_count()} {compiler}"
    return hashlib.sha256(b"".join([machine.encode(), *sources])).digest()


class _KernelCache(_NullCache):
    """A checksummed file for each signature. There is no index for jobs that start together to race for."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _file(self, signature: Any) -> Path:
        # The stored code names its module, so a file that was only moved is compiled again.
        name = f"{self._function.__module__} {signature}"
        digest = hashlib.sha256(_version(inspect.getfile(self._function)) + name.encode())
        return _cache_root() / cpu_name() / f"{self._function.__name__}-{digest.hexdigest()[:24]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own cache first loads the whole compiler, which would double a short job's start.
        _runtime.initialize(context)
        try:
            stored = zlib.decompress(self._file(signature).read_bytes())
        except (OSError, zlib.error):
            return None  # absent or damaged: it is compiled again
        return _rebuild(context, *pickle.loads(stored))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Such code holds addresses in this process, as of a large global array, and would crash another.
        if compiled.library.has_dynamic_globals or compiled.lifted:
            return
        target = self._file(signature)
        scratch = target.with_name(f".{uuid.uuid4().hex}")
        with suppress(OSError):  # a full disk costs the next job a compilation, no more
            target.parent.mkdir(exist_ok=True)
            scratch.write_bytes(zlib.compress(_dumps(_reduce(compiled)), 1))
            scratch.replace(target)
        scratch.unlink(missing_ok=True)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use and keep the result."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    compiled._cache = _KernelCache(function)
    return compiled


class _OnlyLinked(_CodeLibrary):
    """The code of a part of a kernel, which is optimised and made into machine code with that kernel.

    Numba would do both for each part as well, and again in every part that calls it.
    """

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _PartCompiler(_Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _OnlyLinked(self.state.targetctx.codegen(), "part")
        return super().define_pipelines()


def _part(function: Callable[..., Any], **options: Any) -> Any:
    # Without numba's runtime, code that would allocate does not compile.
    options |= {
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "_nrt": False,
        "pipeline_class": _PartCompiler,
    }
    return numba.njit(error_model="numpy", **options)(function)


def step(function: Callable[..., Any]) -> Any:
    """A part of a kernel: only compiled code can call it, and it cannot allocate."""
    return _part(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A `step` that is small and hot, and so is copied into its callers."""
    return _part(function, forceinline=True)


def summing(function: Callable[..., Any]) -> Any:
    """An `inlined` step whose sums may be reordered, which lets the compiler vectorise them."""
    return _part(function, forceinline=True, fastmath={"reassoc", "contract"})
