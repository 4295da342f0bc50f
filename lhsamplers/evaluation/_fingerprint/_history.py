"""What a model was before its own runs changed it, as they do a counter, a cache or a buffer."""

from typing import Any

from ._comparison import ABSENT, Fingerprint, is_code, merged, paths_above, unlike_parts
from ._fingerprint import Place, Walk

#: For a value just as runs have left it: what it was at first, and any parts that it has lost,
#: by their paths from it. The key is a place in memory, as several models may share a value.
_origins: dict[tuple[Place, str], Fingerprint] = {}


class History:
    """A model that is about to run. A value that anyone else has changed has no earlier state.

    Attributes
    ----------
    parts
        Its fingerprint, which is also like what it was before it first ran in this process.
    unreadable
        The paths of values whose contents cannot be seen.
    """

    def __init__(self, model: Any) -> None:
        walk = Walk(model)
        earlier = {
            path + rest: found
            for path, place in walk.places.items()
            for rest, found in _origins.get((place, walk.parts[path][0]), {}).items()
        }
        self._model, self._origin = model, walk.parts | earlier
        self.parts, self.unreadable = merged(walk.parts, earlier), walk.unreadable

    def note_runs(self) -> Fingerprint:
        """Remember and return the parts that the runs have changed. Call it as soon as they end."""
        walk, origin = Walk(self._model), self._origin
        changes = {
            path: walk.parts.get(path, [ABSENT])
            for path in unlike_parts(origin, walk.parts)
            # Code is changed by an editor, in mid-study, and not by the runs.
            if not (is_code(path) and path in walk.parts and origin.get(path, [ABSENT]) != [ABSENT])
        }
        origins = {
            path: {"": origin.get(path, [ABSENT])} for path in changes if path in walk.places
        }
        for lost in changes.keys() - walk.parts:
            for above in filter(origins.__contains__, paths_above(lost)):
                origins[above][lost.removeprefix(above)] = origin[lost]
        for path, found in origins.items():
            _origins[walk.places[path], walk.parts[path][0]] = found
        return changes
