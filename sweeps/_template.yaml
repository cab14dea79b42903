# A sweep for `decumulate run`. Every setting is optional; the values here are the defaults,
# Forsyth and Labahn's base case. Take the `# ` off a line to use it.
# Money is real (after inflation), in any one unit. Years count from 0, the start of the plan.

# name: my-plan             # results go to results/NAME.zarr; by default this file's name

scenario:
  initial_wealth: 1000
  horizon: 30               # years
  dates_per_year: 1         # withdrawals and rebalancings
  # The next three may change by year: {0: 60, 15: 50} is 60, then 50 from year 15 on.
  q_min: 30                 # the least withdrawal a year
  q_max: 60                 # the greatest
  p_max: 1.0                # the greatest fraction in stocks; above 1 borrows
  final_withdrawal: false   # true: one more withdrawal at the horizon
  stock_fee: 0              # a year, as a fraction of the amount held
  bond_fee: 0
  # cash_flows:             # into the portfolio, or out of it if negative
  #   - {name: pension, amount: 15, first_year: 5}    # every year; last_year ends it
  #   - {name: house sale, amount: 200, year: 20}     # once

objective:                  # maximise total withdrawals + kappa * ES
  # kappa: 0.8583           # swept below
  # target_es: 0            # instead of kappa: spend the most that leaves this ES
  alpha: 0.05               # ES is the mean of the worst 5% of final wealth
  epsilon: -1e-4            # a small weight of final wealth, which breaks ties
  discount_rate: 0          # real, a year, on withdrawals
  # survival: {10: 0.85, 20: 0.5, 30: 0.1}   # the chance of living to each year
  # w_star: 60              # fixes W* instead of optimising it

market:
  preset: chapter           # US stocks and 30-day bills; ten-year has ten-year Treasuries
  # fit: {start: 1950, end: 2018}   # instead of preset; history: and cpi: name your own files
  # Numbers given here replace those of the preset or the fit:
  # stock: {mu: 0.088241, sigma: 0.147361, jump_rate: 0.31313, p_up: 0.22581, eta_up: 4.3608, eta_down: 5.5309}
  # bond: {mu: 0.0034, sigma: 0.0139, jump_rate: 0.3838, p_up: 0.3947, eta_up: 61.510, eta_down: 53.356}
  # rho: 0.096279
  # borrowing_spread: 0.03

solver:
  method: fourier1d         # or fourier2d, the chapter's own and far slower
  # grid: 2048              # nodes an axis; by default it follows from the scenario
  delta: 1e-6               # negative mass allowed over the whole plan

sweep:                      # any number above, by its own name; an asset's as stock_mu
  kappa: {from: 0.1, to: 10, points: 5, scale: log}
  # p_max: [0.5, 0.8, 1.0]

evaluate:                   # test each policy, beside Bengen's rule and two others
  # monte_carlo: {paths: 2560000, seed: 0}
  # bootstrap: {paths: 1000000, seed: 0, block_years: [0.5, 1, 2]}   # and history:, cpi:
  # rolling: true           # every period of history as it happened
  # rules: [{rule: bengen, rate: 0.04, stock_fraction: 0.5}, fixed_percentage, arva]
