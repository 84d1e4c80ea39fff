"""On a device, the small complexes of a batch take the same degree and the same probes.

On the CPU each complex leaves its group as soon as it has reached its goal. On a device, splitting a group takes a
hundred launches, and so does each further round. Some needless arithmetic on small complexes costs less. A long round
is not shared, so one hard complex does not slow down all the others.
"""

import torch
from torch import Tensor

from torchsc.linalg.products.backends import chunk_size
from torchsc.resistance.accuracy import SMALL
from torchsc.resistance.groups import Group

SHARED_DEGREE, SHARED_PROBES = 32, 512
"""The highest degree and the most probes that a complex takes for the sake of another. So many probes are one block."""
FIRST_PROBES = 128
"""The probes that a batch in lockstep starts with. They take no more launches than a few, and often spare a round."""
SPARE_PROBES = 1.25
"""The probes that are taken over those that seem to be needed. Among many complexes, one would else fall short by
chance, and cost all of them another round."""


def in_lockstep(group: Group, degree: int) -> Tensor:
    """Return a mask of the members that stay together at a degree."""
    is_batch_on_device = len(group.members) > 1 and group.boundary.device.type != "cpu"
    if not is_batch_on_device or degree > SHARED_DEGREE or group.goal.probes is not None:
        return torch.zeros_like(group.members, dtype=torch.bool)
    return (group.sizes.simplices <= SMALL) & (group.affordable_probes(degree) >= SHARED_PROBES)


def starts_together(whole: Group, degree: int) -> bool:
    """Return whether a whole batch is in lockstep, and has the memory for `FIRST_PROBES` in one block."""
    has_room = chunk_size(whole.boundary.device, whole.boundary.faces.total) >= FIRST_PROBES
    return has_room and bool(in_lockstep(whole, degree).all())


def shared_probes(group: Group, degree: int, wanted: Tensor, taken: int) -> Tensor:
    """Return the `wanted` probes of each complex. If one in lockstep needs more than are `taken`, all get more."""
    shares = in_lockstep(group, degree) & (wanted <= SHARED_PROBES)
    most = int((wanted * shares).max())
    if most <= taken:
        return wanted
    return wanted.masked_fill(shares, min(int(SPARE_PROBES * most), SHARED_PROBES))


def shared_faces(group: Group, degree: int) -> Tensor:
    """Return how many unit vectors each complex would take. All in lockstep take as many as the largest."""
    shares = in_lockstep(group, degree)
    faces = group.sizes.active_faces
    return faces.masked_fill(shares, int((faces * shares).max()))
