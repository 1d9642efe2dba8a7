"""Compilation of kernels, and the records of named arrays that they work on.

A kernel receives a `Struct` as one pointer, and sees each of its arrays as a bare pointer. There
are no reference counts, and no index checks unless `solvers.checked` is on. Under
NUMBA_DISABLE_JIT=1 the same code runs on the numpy arrays themselves.
"""

import hashlib
import logging
import pickle
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, TypeVar, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba.core import caching, imputils, types
from numba.core.typing import templates
from numba.extending import NativeValue, models, register_model, unbox
from numpy.typing import NDArray

from solvers.checked import CHECKED, array_type, array_value

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Bytes = NDArray[np.int8]
Flags = NDArray[np.bool_]

_ELEMENTS = {Floats: "float64", Singles: "float32", Ints: "int32", Longs: "int64", Bytes: "int8"}
_Function = TypeVar("_Function", bound=Callable[..., Any])

# numba checks only the file of a cached function, not the files of what it calls. This digest is
# part of every Struct's type, so a change anywhere in the package misses the cache.
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
).hexdigest()[:12]
_OPTIONS = {"error_model": "numpy", "boundscheck": CHECKED}
_SEAL_BYTES = hashlib.sha256().digest_size


def _numba_type(hint: Any) -> Any:
    if hint in _ELEMENTS:
        return array_type(getattr(types, _ELEMENTS[hint]))
    return {int: types.int64, float: types.float64, bool: types.boolean}.get(
        hint
    ) or hint._numba_type_


def kernel(function: _Function) -> _Function:
    """Compile a function that only other kernels call, once, for the types that it annotates."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    compiled = numba.njit(**_OPTIONS, **options)(function)
    if resolve := getattr(compiled, "get_call_template", None):
        hints = [hint for name, hint in get_type_hints(function).items() if name != "return"]
        compiled.get_call_template = lambda *_: resolve(tuple(map(_numba_type, hints)), {})
    return compiled


def inlined(function: _Function) -> _Function:
    """A kernel that is pasted into its caller.

    numba optimises everything that a kernel calls once more with that kernel. For those that
    call the whole simplex, that would double the time to compile.
    """
    return numba.njit(**_OPTIONS, inline="always")(function)


@cache
def _warn_uncached(cause: str) -> None:
    logging.getLogger(__name__).warning(
        "Warning: The compiled kernels cannot be stored (%s), so every run compiles them. "
        "Set NUMBA_CACHE_DIR to a folder that can be written.",
        cause,
    )


class _CacheFiles(caching.CompileResultCacheImpl):
    def get_filename_base(self, name: str, flags: str) -> str:
        return super().get_filename_base(name + ".checked" * CHECKED, flags)


class _SealedFiles(caching.IndexDataCacheFile):
    """A file for each signature and kind of processor, which begins with a digest of its code and
    of what that was compiled from. A file that is stale, damaged or another's is compiled anew.

    numba's own index names its files by number, without a lock. Two kinds of processor that store
    a kernel at once can then be given each other's code.
    """

    def _path(self, key: Any) -> str:
        # Changed sources keep the name, so that they replace their old file.
        kind = hashlib.sha256(repr(key[:2]).replace(_SOURCES, "").encode()).hexdigest()[:16]
        return f"{self._index_path.removesuffix('.nbi')}.{kind}.nbc"

    def _seal(self, key: Any, code: bytes) -> bytes:
        origin = repr((key, self._version, self._source_stamp, _SOURCES))
        return hashlib.sha256(origin.encode() + code).digest()

    def save(self, key: Any, data: Any) -> None:
        code = self._dump(data)
        with self._open_for_write(self._path(key)) as file:
            file.write(self._seal(key, code) + code)

    def load(self, key: Any) -> Any:
        try:
            stored = Path(self._path(key)).read_bytes()
        except OSError:
            return None
        seal, code = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
        return pickle.loads(code) if seal == self._seal(key, code) else None


class _Cache(caching.FunctionCache):
    """A full disk or quota must not end a run."""

    _impl_class = _CacheFiles

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            _warn_uncached(error.strerror)


class _NoCache(caching.NullCache):
    def save_overload(self, signature: Any, compiled: Any) -> None:
        _warn_uncached("no cache folder is writable")


def entry(function: _Function, nogil: bool = False) -> _Function:
    """Compile a function that Python calls, and cache it if that can be done."""
    compiled = numba.njit(**_OPTIONS, no_cfunc_wrapper=True, nogil=nogil)(function)
    if compiled is not function:
        try:
            compiled._cache = _Cache(function)
        except RuntimeError:
            compiled._cache = _NoCache()
    return compiled


def long_entry(function: _Function) -> _Function:
    """An entry that lets other threads run."""
    return entry(function, nogil=True)


class _StructType(types.Type):
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        layout = hashlib.sha256(repr(fields).encode()).hexdigest()[:8]
        super().__init__(f"{name}_{_SOURCES}_{layout}")


class _Scalar:
    """An int or float field. It lives in the table, so a kernel's writes are seen at once."""

    def __init__(self, slot: int, kind: type) -> None:
        self.slot, self.view = slot, "_words" if kind is int else "_reals"

    def __get__(self, struct: Any, owner: type) -> Any:
        return self if struct is None else struct.__dict__[self.view][self.slot]

    def __set__(self, struct: Any, value: float) -> None:
        struct.__dict__[self.view][self.slot] = value


class _Pointer:
    """An array or Struct field. The instance keeps it alive, and the table holds its address.
    The second half of the table holds the lengths."""

    def __init__(self, name: str, slot: int, element: str | None) -> None:
        self.name, self.slot, self.element = name, slot, element

    def __set__(self, struct: Any, value: Any) -> None:
        if self.element is None:
            address = value.address
        elif value.dtype == self.element and value.flags.c_contiguous and value.ndim == 1:
            address = value.__array_interface__["data"][0]
            struct.__dict__["_words"][self.slot + struct._size] = len(value)
        else:
            raise TypeError(f"{self.name} must be a flat, contiguous array of {self.element}")
        struct.__dict__[self.name] = value
        struct.__dict__["_words"][self.slot] = address


class Struct:
    """A record of the ints, floats, flat arrays and Structs that a subclass annotates."""

    _numba_type_: ClassVar[Any]
    _size: ClassVar[int]

    def __init_subclass__(cls) -> None:
        hints = {name: hint for name, hint in get_type_hints(cls).items() if name[0] != "_"}
        fields = {}
        for slot, (name, hint) in enumerate(hints.items()):
            fields[name], scalar = _numba_type(hint), hint in (int, float)
            field = _Scalar(slot, hint) if scalar else _Pointer(name, slot, _ELEMENTS.get(hint))
            setattr(cls, name, field)
        cls._numba_type_, cls._size = _StructType(cls.__name__, fields), len(fields)

    def __init__(self, **fields: Any) -> None:
        table = np.zeros(2 * self._size, np.int64)
        self._words, self._reals = table.data, table.view(np.float64).data
        self.address = table.__array_interface__["data"][0]
        for name, value in fields.items():
            setattr(self, name, value)

    def __reduce__(self) -> Any:
        raise TypeError("a Struct holds addresses, so it cannot be pickled or copied")


register_model(_StructType)(models.OpaqueModel)


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        return struct.fields.get(name)


def _word(context: Any, builder: Any, table: Any, slot: int, kind: Any) -> Any:
    address = builder.gep(table, [ir.Constant(ir.IntType(64), 8 * slot)])
    return builder.bitcast(address, context.get_value_type(kind).as_pointer())


@imputils.lower_getattr_generic(_StructType)
def _read(context: Any, builder: Any, struct: _StructType, table: Any, name: str) -> Any:
    slot, kind = list(struct.fields).index(name), struct.fields[name]
    if not hasattr(kind, "dtype"):
        return builder.load(_word(context, builder, table, slot, kind))
    data = _word(context, builder, table, slot, types.CPointer(kind.dtype))
    size = _word(context, builder, table, slot + len(struct.fields), types.int64)
    return array_value(builder, builder.load(data), builder.load(size))


@imputils.lower_setattr_generic(_StructType)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    struct, given = signature.args
    slot, kind = list(struct.fields).index(name), struct.fields[name]
    if hasattr(kind, "dtype"):
        raise TypeError(f"a kernel cannot replace the array {name}")
    value = context.cast(builder, arguments[1], given, kind)
    builder.store(value, _word(context, builder, arguments[0], slot, kind))


@unbox(_StructType)
def _unbox(struct: _StructType, instance: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(instance, "address")
    table = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(table)
