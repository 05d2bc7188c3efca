"""How the model is solved fast: SIMD lanes, the RK45 stepper, the kernel and its cache."""
