"""The published figures that do reproduce on public data."""

import itertools

import pytest

from benchmarks import papers
from tests.fixtures.tools import data_set


@pytest.mark.slow
def test_the_ten_correlations_of_lis_paper_reproduce():
    rows = list(itertools.islice(papers.li(data_set("cmapss").parent), 10))
    assert [ours for _, _, ours in rows] == [f"{theirs:.4f}" for theirs in papers.LI_CORRELATIONS.values()]
