from .errors import HeatsightError as HeatsightError
from .errors import HeatsightWarning as HeatsightWarning
from .errors import InputError as InputError
from .errors import SolveError as SolveError
