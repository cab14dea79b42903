from .clusters.settings import load_cluster as load_cluster
from .commands.init import init_files as init_files
