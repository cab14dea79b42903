from .options import Solver as Solver
from .policy import Policy as Policy
from .problem import Objective as Objective
from .problem import Problem as Problem
from .problem import Scenario as Scenario
from .schedules import CashFlow as CashFlow
from .solution import Solution as Solution
from .solving import solve as solve
