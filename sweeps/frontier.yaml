# The efficient frontier of expected withdrawals (EW) against expected shortfall (ES), for four
# limits on the fraction in stocks. The retiree and the market are Forsyth and Labahn's base case.
# Money is real, in thousands.

scenario:
  initial_wealth: 1000
  horizon: 30               # years
  q_min: 30                 # the least withdrawal a year
  q_max: 60                 # the greatest

objective:
  alpha: 0.05               # ES is the mean of the worst 5% of final wealth

market: chapter             # real US stocks and 30-day bills, 1926 to 2024

sweep:
  p_max: [0.5, 0.8, 1.0, 1.3]   # above 1 borrows to buy stocks
  # The weight of ES. Low values spend more; high values leave more in the worst outcomes.
  kappa: [0.05, 0.1, 0.16, 0.23, 0.33, 0.45, 0.6, 0.8583, 1, 1.3, 1.7, 2.3, 3.2, 5, 10, 50]
