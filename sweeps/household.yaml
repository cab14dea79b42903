# A couple of 66 and 64 with two accounts. Money is in today's dollars, and all of it is an example:
# put in your own pensions and tax brackets.
#
#   decumulate run household.yaml
#   decumulate report results/household.zarr
#   decumulate policy results/household.zarr --age 66 --wealth 900000 --tax-free 150000

currency: $

scenario:
  initial_wealth: 900000              # in accounts whose withdrawals are taxed
  tax_free: {initial_wealth: 150000}  # in a Roth, which takes conversions
  lives:
    - {name: older, age: 66, table: us-male}
    - {name: younger, age: 64, table: us-female}
  until_age: 100                      # of the younger
  q_min: 65000                        # what they spend a year after tax, at least
  q_max: 120000                       # and at most
  p_max: 0.8                          # the greatest fraction in stocks
  stock_fee: 0.002                    # of the amount held, each year
  bond_fee: 0.001
  # From this much income in a year: the marginal rate.
  tax: {0: 0, 30000: 0.10, 54000: 0.12, 127000: 0.22, 237000: 0.24}
  required_withdrawal: us             # by the age of the first life
  estate_tax: 0.22                    # what heirs will pay on the taxed account
  cash_flows:                         # whoever is left alone has 32,000 a year
    - {name: larger pension, amount: 32000, first_age: 70, life: older, survivor: 0.5, tax: income}
    - {name: smaller pension, amount: 16000, first_age: 67, life: younger, tax: income}
  survivor:                           # one person needs less, and the brackets halve
    spending: 0.75
    tax: {0: 0, 15000: 0.10, 27000: 0.12, 63500: 0.22, 118500: 0.24}

objective:
  lifespan: random                    # spending counts while either lives
  risk_aversion: 3                    # smooths spending; 0 jumps between q_min and q_max
  # An estate counts as ten years of spending above 90,000, so they save for it only when well off.
  bequest: {years: 10, above: 90000}
  epsilon: 0
  risk: linear_shortfall              # each dollar of debt at the end
  kappa: 10                           # counts as ten of spending

market: chapter                       # real US stocks and 30-day bills, 1926 to 2024

# Without this line it takes four times as long, for a quarter of the error that the run states.
solver: {grid: 512}

evaluate:
  monte_carlo:
    paths: 100000
    # What if stocks compound at 2.8% a year (mu 0.05), where they planned for 6.8% (mu 0.088)?
    markets:
      as planned: {}
      lower returns: {stock: {mu: 0.05}}
  rolling: {}                         # every start in US history
  rules: [bengen, guyton_klinger]     # simple rules, on the same paths
