"""The default run takes a sample of a long sweep, and leaves the rest to `-m slow`."""

import pytest


def quick_only(cases, quick):
    """The `cases` of a `parametrize`, with those that are not among `quick` marked as slow. A tuple is unpacked."""
    assert all(case in cases for case in quick)
    return [
        pytest.param(*case if isinstance(case, tuple) else [case], marks=() if case in quick else pytest.mark.slow)
        for case in cases
    ]
