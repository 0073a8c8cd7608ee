"""The compiler's plumbing, for generated code and the simulator alike: SIMD vectors, the cache, and threads."""
