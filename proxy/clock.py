"""The wall clock behind every age and expiry. Call it as `clock.now()`, so tests can move it."""

import time

now = time.time
