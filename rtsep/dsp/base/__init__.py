"""What kernels are written with (`jit`, `lanes`, `maths`, `layers`, `fft`), and their compiler."""
