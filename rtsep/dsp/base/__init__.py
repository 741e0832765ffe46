"""What kernels are written with (`jit`, `lanes`, `maths`, `layers`, `fft`), and how they compile."""
