from .load import load_sweep as load_sweep
from .sweep import Sweep as Sweep
