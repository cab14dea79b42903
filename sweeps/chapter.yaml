# The results of Forsyth and Labahn's chapter, by fourier1d and on the offline history.
# `decumulate report results/chapter.zarr` then draws its tables and figures.

market: chapter

sweep:
  p_max: [0.5, 0.8, 1.0, 1.3]
  # 0.8583, 0.886 and 1 give the chapter's policies near ES = 0, for p_max 1.3, 1.0 and 0.5.
  kappa: [0.05, 0.15, 0.3, 0.5, 0.7, 0.8583, 0.886, 1, 1.2, 1.5, 2, 3, 5, 10]
  grid: [512, 1024, 2048]

evaluate:                   # with the default rules, among them Bengen's 4%
  # The chapter draws 2,560,000 and 1,000,000 paths, which take three times as long.
  monte_carlo: {paths: 1000000, seed: 0}
  bootstrap: {paths: 250000, seed: 0, block_years: [0.5, 1, 2]}
  rolling: {}
