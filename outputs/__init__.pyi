from .advice import Advice as Advice
from .advice import advise as advise
from .advice import load_policy as load_policy
from .advice import policy_table as policy_table
from .errors import StoreError as StoreError
from .results import open_results as open_results
from .results import results_table as results_table
from .status import Status as Status
