# Forsyth and Labahn's convergence table, by their own two-dimensional method. A sweep over grid
# also gives the successive differences, the observed order and an extrapolated value.

scenario:
  p_max: 1.0

objective:
  kappa: 0.8583

solver:
  method: fourier2d         # fourier1d solves the same problem far faster

sweep:
  grid: [512, 1024, 2048]   # nodes along each of the two axes
