# The chapter's retiree, in a market whose calm years and crises come in runs. Money is in thousands.
# The regimes are round numbers for illustration, and not a fit.
#
#   decumulate run regimes
#   decumulate policy results/regimes.zarr --year 5 --wealth 900 --state crisis --at kappa=1
#   decumulate report results/regimes.zarr     # with what ignoring the regimes would cost

states:                     # the first is the one at the start
  calm:
    market: {stock: {mu: 0.11, sigma: 0.12}}
    to: {crisis: 0.15}      # the chance a year
  crisis:
    market: {stock: {mu: 0.0, sigma: 0.27}}
    to: {calm: 0.5}

# What the states change. It is also what someone who ignored them would fit: its single years have
# the mean return and the volatility of the two regimes together.
market:
  stock: {mu: 0.0856, sigma: 0.177, jump_rate: 0}

sweep:
  kappa: [0.25, 0.5, 1, 2]

evaluate:
  monte_carlo: {paths: 200000}   # history does not say which regime held, so it cannot be a test
  rules: [bengen]
