"""LLVM modules as machine code for this CPU. What was compiled once is read from the cache."""

import ctypes
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from time import perf_counter
from typing import Any

import llvmlite
from llvmlite import binding, ir

import parlep.codegen.cache as disk


@dataclass
class Clock:
    seconds: float = 0.0


COMPILING = Clock()
"""The time that this process has spent on making or loading machine code."""

_libraries: dict[str, "Library"] = {}


class Library:
    """Machine code in memory, where it stays until the process ends."""

    def __init__(self, code: bytes) -> None:
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        return int(self._engine.get_function_address(name))

    def function(self, name: str, *argument_types: Any) -> Callable[..., None]:
        """A function without a result, for calls from Python. It releases the interpreter's lock."""
        return ctypes.CFUNCTYPE(None, *argument_types)(self.address(name))


@cache
def cpu_features() -> Any:
    return binding.get_host_cpu_features()


@cache
def vector_bytes() -> int:
    """The size of this CPU's SIMD registers: AVX-512, AVX, or else NEON or SSE."""
    if cpu_features().get("avx512f"):
        return 64
    return 32 if cpu_features().get("avx") else 16


def load(key: str, build: Callable[[], ir.Module], keep_order: bool = False) -> Library:
    """The machine code of `build()`. The `key` must change whenever that module would; the CPU is added to it.

    LLVM reorders instructions to save registers, which parts interleaved chains again, unless told to `keep_order`.
    """
    began = perf_counter()
    parts = key, binding.get_host_cpu_name(), cpu_features().flatten(), llvmlite.__version__
    name = hashlib.sha256("\n".join(parts).encode()).hexdigest()[:32]
    if name not in _libraries:
        code = disk.read(name)
        if code is None:
            code = _object_code(build(), keep_order)
            disk.write(name, code)
        _libraries[name] = Library(code)
    COMPILING.seconds += perf_counter() - began
    return _libraries[name]


def _object_code(module: ir.Module, keep_order: bool) -> bytes:
    """The option is one of the whole process, in which Numba may use LLVM too, so it is put back."""
    machine = _machine()
    binding.set_option("parlep", f"-enable-misched={int(not keep_order)}")
    try:
        return bytes(machine.emit_object(_optimised(module, machine)))
    finally:
        binding.set_option("parlep", "-enable-misched=1")


def assembly(module: ir.Module) -> str:
    machine = _machine()
    return str(machine.emit_assembly(_optimised(module, machine)))


def _optimised(module: ir.Module, machine: Any) -> Any:
    code = binding.parse_assembly(str(module))
    code.triple, code.data_layout = machine.triple, str(machine.target_data)
    code.verify()
    options = binding.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.slp_vectorization = False  # the code is in vectors already
    passes = binding.create_pass_builder(machine, options)
    passes.getModulePassManager().run(code, passes)
    return code


def _machine() -> Any:
    """A new one each time, since an engine takes over the one that it is given."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_default_triple()
    return target.create_target_machine(
        cpu=binding.get_host_cpu_name(), features=cpu_features().flatten(), opt=2, codemodel="jitdefault", jit=True
    )
