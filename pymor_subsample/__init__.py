from .benchmark import Benchmark
from .io.matrices import read_matrix
from .sampling import Sampler
from .selectors import *
from .solvers import SparseLUSolver
from .timestepping import IMEXEulerTimeStepper
from .greedy import *
from .reductors import *
