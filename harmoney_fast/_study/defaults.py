"""The defaults that the command's help shows. They stand apart, so that it needs no NumPy."""

T_END = 300
DT = 1
SPIN_UP = 0
RTOL = 1e-6
