"""LLVM, through llvmlite: from a function's text to an object file, and into this process."""

import re
from functools import cache
from typing import Any

from avgjax.compile.graph import Unsupported

# It makes the memory manager reserve a writable page, which the table of calls also needs.
_WRITABLE = "\n@writable = global i64 1\n"


def _llvm() -> Any:
    """Imported on first use, so that a missing or broken llvmlite only costs speed."""
    import llvmlite.binding as llvm

    return llvm


@cache
def processor() -> tuple[str, str]:
    return _llvm().get_host_cpu_name(), _llvm().get_host_cpu_features().flatten()


def target_machine(triple: str, name: str = "", features: str = "") -> Any:
    """Code that may lie anywhere, however far from the C library that it calls.

    The small code model's calls reach only 128 MB on ARM, and on Windows it makes objects that
    LLVM cannot load. On x86 Linux, whose loader bridges any distance, it is the faster one.
    """
    may_be_small = triple.startswith("x86_64") and "linux" in triple
    relocation, model = ("pic", "small") if may_be_small else ("default", "jitdefault")
    target = _llvm().Target.from_triple(triple)
    return target.create_target_machine(name, features, 2, relocation, model, jit=True)


def module_for(text: str, triple: str) -> Any:
    """On ARM Linux every code model makes near calls, unless they go through the table."""
    if triple.startswith("aarch64") and "linux" in triple:
        text = re.sub(r"^declare (?!.*@llvm\.).*", r"\g<0> nonlazybind", text, flags=re.MULTILINE)
        text += '\n!llvm.module.flags = !{!0}\n!0 = !{i32 7, !"RtLibUseGOT", i32 1}'
    return _llvm().parse_assembly(text + _WRITABLE)


def _this_machine() -> Any:
    llvm = _llvm()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return target_machine(llvm.get_process_triple(), *processor())


def _new_engine() -> Any:
    # llvmlite's memory manager keeps code and constants together. LLVM's own may map them over
    # 2 GB apart, and then aborts.
    llvm = _llvm()
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _this_machine(), use_lmm=True)


def object_file(text: str) -> bytes:
    """The graph has merged, hoisted and fused already, so LLVM only has to pick instructions."""
    llvm = _llvm()
    module = module_for(text, llvm.get_process_triple())
    module.verify()
    _new_engine().close()  # the first engine makes the process's own symbols known
    for function in module.functions:
        is_external = function.is_declaration and not function.name.startswith("llvm.")
        if is_external and not llvm.address_of_symbol(function.name):  # the loader would abort
            raise Unsupported(f"{function.name}, which the C library lacks,")
    return _this_machine().emit_object(module)


def load(name: str, code: bytes) -> tuple[int, Any]:
    """The function's address, and what owns its memory. Later programs can call it by name."""
    llvm, engine = _llvm(), _new_engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    address = engine.get_function_address(name)
    if not address:
        raise RuntimeError("LLVM could not load the code")
    llvm.add_symbol(name, address)
    return address, engine
