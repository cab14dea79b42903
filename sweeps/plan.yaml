# A couple who retire at 65 with $1,200,000, planning to age 95. Money is in today's dollars.
# Years count from 0, the start of the plan: year 5 is age 70.
#
#   decumulate run plan.yaml
#   decumulate policy results/plan.zarr --year 0 --wealth 1200000 --at target_es=0

scenario:
  initial_wealth: 1200000
  horizon: 30
  # What they spend a year, at least and at most. From age 80 they expect to need less.
  q_min: {0: 60000, 15: 54000}
  q_max: {0: 110000, 15: 90000}
  p_max: {0: 0.8, 20: 0.6}  # the greatest fraction in stocks
  stock_fee: 0.002          # of the amount held, each year
  bond_fee: 0.001
  cash_flows:               # into the portfolio, or out of it if negative
    - {name: pension, amount: 30000, first_year: 5}
    - {name: new roof, amount: -40000, year: 8}
    - {name: smaller house, amount: 200000, year: 20}

objective:
  alpha: 0.05               # ES is the mean of the worst 5% of final wealth

market: chapter             # real US stocks and 30-day bills, 1926 to 2024

sweep:
  # Spend as much as possible while leaving at least this, on average, in the worst outcomes.
  target_es: [0, 100000, 200000]

evaluate:
  monte_carlo: {paths: 200000}
  bootstrap: {paths: 100000, block_years: [1]}
  rolling: {}
  rules: [{rule: bengen, withdrawal: 72000}, arva]   # simple rules, on the same paths
