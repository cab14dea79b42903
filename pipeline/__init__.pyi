from .commands.init import init_files as init_files
from .dry_runs import DryRun as DryRun
from .dry_runs import dry_run as dry_run
from .inspection import store_status as store_status
from .running import run_sweep as run_sweep
