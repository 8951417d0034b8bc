"""Each kernel is tested at every vector level that this CPU offers."""

import os

import pytest

from ttals._core.engine import engine as default_engine
from ttals._core.engine import load

FORCED = os.environ.get("TTALS_SIMD")


@pytest.fixture(params=[FORCED] if FORCED else default_engine.supported_levels())
def engine(request):
    module = load(request.param)
    before = module.threads()
    module.set_threads(3)  # an odd count, so that strips are uneven
    yield module
    module.set_threads(before)
