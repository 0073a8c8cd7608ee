"""SIMD vectors, the compilation cache and threads, which generated code and the simulator both use."""
