# A sweep for `decumulate run`. Every setting is optional; the values here are the defaults,
# Forsyth and Labahn's base case. Take the `# ` off a line to use it.
# Money is real (after inflation), in any one unit. Years count from 0, the start of the plan.

# name: my-plan             # results go to results/NAME.zarr; by default this file's name
# currency: $               # the sign of money on the report's page

scenario:
  initial_wealth: 1000
  horizon: 30               # years, and not an age
  dates_per_year: 1         # withdrawals and rebalancings
  # The next four may change by year: {0: 60, 15: 50} is 60, then 50 from year 15 on.
  q_min: 30                 # the least spending a year, after tax
  q_max: 60                 # the greatest
  p_min: 0                  # the least fraction in stocks
  p_max: 1.0                # the greatest; above 1 borrows
  final_withdrawal: false   # true: one more withdrawal at the horizon
  stock_fee: 0              # a year, as a fraction of the amount held
  bond_fee: 0
  # cash_flows:             # into the portfolio, or out of it if negative
  #   - {name: pension, amount: 15, first_year: 5}    # every year; also last_year, growth
  #   - {name: house sale, amount: 200, year: 20}     # once
  # tax: {0: 0, 15: 0.12, 50: 0.22}   # from this much withdrawn in a year: the marginal rate
  # lives:                  # one or two; a table may also be a file of death rates
  #   - {age: 65, table: us-female}
  # annuity: {premium: 200, rate: 0.01, load: 0.1}    # or payout: 0.055
  # tontine: {fee: 0.005}   # needs one life

objective:                  # maximise total spending + kappa * ES + epsilon * final wealth
  risk: expected_shortfall  # or linear_shortfall, shortfall_probability, none
  # kappa: 0.8583           # swept below
  # target_es: 0            # instead of kappa: spend the most that leaves this ES
  # target_risk: 0.05       # the same for the next two risks: at most this shortfall or chance
  alpha: 0.05               # ES is the mean of the worst 5% of final wealth
  # Below 0, as in the chapter, the rich give up returns that they cannot spend. If an estate is
  # worth anything to you, make it 1e-4. Money grows before it is counted, so 0.1 caps spending.
  epsilon: -1e-4
  risk_aversion: 0          # 2 to 4 smooths spending, which at 0 jumps between q_min and q_max
  # reference_spending: 45  # with risk_aversion: a usual year's; else midway from q_min to q_max
  lifespan: horizon         # random: the plan ends with the last of lives
  discount_rate: 0          # real, a year, on withdrawals
  # survival: {10: 0.85, 20: 0.5, 30: 0.1}   # the chance of living to each year
  # w_star: 60              # fixes W*, the final wealth below which shortfall counts

market:
  preset: chapter           # US stocks and 30-day bills; or ten-year, three-assets
  # fit: {start: 1950, end: 2018}   # instead of preset; history: and cpi: name your own files
  # resample: true          # instead of all but the spread: history's own returns, with no model
  # Numbers given here replace those of the preset or the fit. mu sets the mean return, and
  # volatility makes the compound one less: these compound at 6.8% and 0.3% a year.
  # stock: {mu: 0.088241, sigma: 0.147361, jump_rate: 0.31313, p_up: 0.22581, eta_up: 4.3608, eta_down: 5.5309}
  # bond: {mu: 0.0034, sigma: 0.0139, jump_rate: 0.3838, p_up: 0.3947, eta_up: 61.510, eta_down: 53.356}
  # rho: 0.096279
  # borrowing_spread: 0.03
  # assets:                 # up to three more
  #   gold: {mu: 0.02, sigma: 0.15, max_fraction: 0.2, fee: 0.004}
  # correlations: {gold: {stock: 0.05}}

solver:
  method: fourier1d         # or fourier2d, the chapter's own and far slower
  # grid: 2048              # nodes of log wealth; by default it follows from the scenario
  # tolerance: 0.01         # instead of grid: the error in value to aim at
  delta: 1e-6               # negative mass allowed over the whole plan

sweep:                      # any number or choice above: p_max, risk, stock_mu, pension_amount
  kappa: {from: 0.1, to: 10, points: 5, scale: log}
  # p_max: [0.5, 0.8, 1.0]
  # case:                   # settings that change together; or case: members.csv
  #   early: {initial_wealth: 800}
  #   late: {initial_wealth: 1100, horizon: 28}

evaluate:                   # test each policy, beside Bengen's rule and two others
  # monte_carlo: {paths: 2560000, seed: 0}   # and markets: {lower: {stock: {mu: 0.05}}}
  # bootstrap: {paths: 1000000, seed: 0, block_years: [0.5, 1, 2]}   # and history:, cpi:
  # rolling: true           # every period of history as it happened
  # rules: [{rule: bengen, rate: 0.04, stock_fraction: 0.5}, fixed_percentage, arva]
  # cut: 0.2                # a fall in spending of more than this counts as a cut
  # sample_paths: 0         # whole paths to keep from each test

keep: [controls, distribution, scan]   # also value_function; [] keeps the single numbers
