"""LLVM itself, through llvmlite."""

import os
from functools import cache
from importlib import import_module
from typing import Any

from .ir import EmitError

_OLDEST = (0, 44)
_OLDEST_GPU = "sm_70"  # PTX for it is assembled for any later one too


@cache
def binding() -> Any:
    try:
        version = import_module("llvmlite").__version__
        llvm = import_module("llvmlite.binding")
    except (ImportError, OSError) as error:
        raise EmitError("llvmlite is not installed, or does not load") from error
    if tuple(int(part) if part.isdecimal() else 0 for part in version.split(".")[:2]) < _OLDEST:
        raise EmitError(f"llvmlite {version} is older than {'.'.join(map(str, _OLDEST))}")
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm


def _optimised(text: str, machine: Any) -> Any:
    """A module in a context of its own, so that all its memory is freed with it."""
    llvm = binding()
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=1)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return module


@cache
def cpu_features() -> Any:
    """This CPU's, less AVX-512 if XLA has been told to do without it."""
    features = binding().get_host_cpu_features()
    if "--xla_cpu_max_isa=AVX2" in os.environ.get("XLA_FLAGS", ""):
        features.update({name: False for name in features if name.startswith(("avx512", "avx10"))})
    return features


def machine_code(text: str) -> Any:
    """An execution engine for this CPU."""
    llvm = binding()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(llvm.get_host_cpu_name(), cpu_features().flatten(), jit=True)
    engine = llvm.create_mcjit_compiler(_optimised(text, machine), machine)
    engine.finalize_object()
    return engine


def ptx_assembly(text: str) -> str:
    machine = binding().Target.from_triple("nvptx64-nvidia-cuda").create_target_machine(_OLDEST_GPU)
    return machine.emit_assembly(_optimised(text, machine))
