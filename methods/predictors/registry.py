"""The theories that `predict` can be asked for. A new one is a file beside this, and an entry in the list."""

from .base import Predictor
from .branching import Branching
from .paper import Paper
from .refined import Refined
from .unexpanded import Unexpanded

# In the order in which the default tries them, but for those that are tried first.
THEORIES: list[type[Predictor]] = [Branching, Paper, Unexpanded, Refined]
