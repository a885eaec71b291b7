"""A little of scripts/bench-verdicts. A noisy machine may leave a chain inconclusive, but never wrong."""

import pytest

from tests.campaign.trials import KINDS, outcomes

pytestmark = pytest.mark.emulation


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_no_verdict_is_wrong(kind, seed):
    rows = outcomes(kind, seed, max_duration_s=8)
    assert [row for row in rows if row["wrong"] or row["named"] is False] == []
