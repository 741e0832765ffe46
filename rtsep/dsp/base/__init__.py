"""The plumbing under the stages: the compiler, vector lanes, maths and the FFT."""
