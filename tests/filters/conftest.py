import pytest

pytest.register_assert_rewrite("tests.filters.conformance")
