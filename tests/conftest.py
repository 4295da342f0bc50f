from hypothesis import settings
from threadpoolctl import threadpool_limits

import lhsamplers  # noqa: F401  (loads the BLAS libraries that are limited below)

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")

# Thousands of tiny fits: on a busy machine, BLAS threads would only wait for each other.
threadpool_limits(1)
