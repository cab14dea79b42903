# A woman of 65 with $1,000,000, who may come to need long-term care. Money is in today's dollars.
# The chances and the cost of care are round numbers for illustration. Put in your own.
#
#   decumulate run care
#   decumulate policy results/care.zarr --age 85 --wealth 600000 --state care --at target_es=0
#   decumulate report results/care.zarr        # with what ignoring care would cost

currency: $

scenario:
  initial_wealth: 1000000
  lives: [{age: 65, table: us-female}]
  until_age: 100
  q_min: 45000
  q_max: 90000
  p_max: 0.8
  cash_flows:
    - {name: pension, amount: 28000, first_age: 67}

states:                     # the first is the one at the start
  well:
    mortality: 0.8          # the table's death rates are those of the well and the ill together
    to:
      care: {by_age: {65: 0.01, 75: 0.025, 85: 0.06}}   # the chance a year
  care:
    mortality: 4
    to: {well: 0.1}
    scenario:               # the home's fees pay for board, so there is less to spend on
      q_min: 15000
      q_max: 30000
      cash_flows: [{name: fees, amount: -100000, first_year: 0}]

objective:
  lifespan: random
  risk_aversion: 3
  epsilon: 0.0001

sweep:
  # Spend as well as possible while leaving at least this, on average, in the worst 5% of outcomes.
  target_es: [-100000, 0, 100000]

evaluate:
  monte_carlo: {paths: 200000}
  rolling: {}
  rules: [bengen]
