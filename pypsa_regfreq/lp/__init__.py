"""A mixed-integer linear program that stays warm while its numbers change.

It knows matrices alone. A caller loads one `Program` after another on the same `Pattern`. Each is
reduced (`program`), its equalities are substituted (`substitution`), and HiGHS holds the part that
matters (`sifting`). `search` begins by `rounding` the integer columns, with LPs from one of the
`solvers`, whose `starts` are warm or cold. A proof of `infeasibility` may spare an LP.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
