from .errors import InputError as InputError
from .models import MARKETS as MARKETS
from .models import Asset as Asset
from .models import Market as Market
