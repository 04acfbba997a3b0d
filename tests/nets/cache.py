"""Building a net takes longer than most tests; unpickling one does not."""

import pickle
from functools import wraps


def built_once(build):
    """`build` runs once for each set of arguments, and every call gets a copy of its own."""
    built = {}

    @wraps(build)
    def fresh_copy(*arguments, **keywords):
        key = pickle.dumps((arguments, keywords))
        if key not in built:
            built[key] = pickle.dumps(build(*arguments, **keywords))
        return pickle.loads(built[key])

    return fresh_copy
