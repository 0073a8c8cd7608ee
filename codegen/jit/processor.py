"""The number of lanes in a vector, chosen to suit the processor. No result may depend on it."""

from numba.core import codegen, config


def _has_avx512() -> bool:
    """Return whether the processor that numba compiles for has AVX-512."""
    asked_for = config.CPU_FEATURES  # type: ignore[attr-defined]  # numba sets it from NUMBA_CPU_FEATURES
    features = codegen.get_host_cpu_features() if asked_for is None else asked_for
    return "+avx512f" in features.split(",")


# A vector fills four registers: 32 doubles with AVX-512, and 16 with AVX2, which runs out of registers at 32. Arm has
# as much space in its registers as AVX2, so it takes 16 too.
WIDTH = 32 if _has_avx512() else 16
