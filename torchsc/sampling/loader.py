"""The loader of node batches."""

import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

from torchsc import checks
from torchsc.linalg.random import draw_seed, permutation, stream
from torchsc.settings import Settings
from torchsc.topology import Batch, SimplicialComplex
from torchsc.topology.base import boundary_of, check_complex
from torchsc.topology.node_batches import on_nodes
from torchsc.topology.parents import refuse_node_batch
from torchsc.topology.storage.parts import node_rows
from torchsc.warning import warn

WATCHED_NODES = 64
"""The nodes that batches must have held before they are checked for triangles. Fewer could lack them by chance."""
FEW_TRIANGLES, LEAST_SHARE = 0.25, 0.1
"""The loader warns if its batches have fewer triangles than this for each node, and also less than this share of what
the parent has for each."""


def _groups(groups: Any, K: SimplicialComplex) -> list[Tensor]:
    """Check a user's `groups`, and return the ascending nodes of each."""
    groups = groups.tolist() if getattr(groups, "ndim", None) == 1 else groups
    if not isinstance(groups, Iterable) or isinstance(groups, Mapping):
        raise TypeError(f"groups must list collections of nodes, or the cluster of each node, not be {groups!r:.60}.")
    given = list(groups)
    if not (given and isinstance(given[0], numbers.Number)):
        return [node_rows(group, K.num_simplices(0), K.device, f"groups[{i}]") for i, group in enumerate(given)]
    if len(given) != K.num_simplices(0):
        raise ValueError(
            f"groups has {len(given):,} numbers, but not a cluster for each of the {K.num_simplices(0):,} nodes. "
            "Put a single group in a list."
        )
    clusters, order = torch.tensor(given).sort()
    return list(order.to(K.device).split(clusters.unique_consecutive(return_counts=True)[1].tolist()))


class _Batches(torch.utils.data.Dataset[SimplicialComplex]):
    """The data set and the sampler of torch's loader.

    A key lists the nodes of a batch, or its groups, and says whether they were shuffled. A persistent worker sees no
    change but that of the keys.
    """

    def __init__(self, K: SimplicialComplex, groups: list[Tensor] | None) -> None:
        self.K = K
        self.groups = groups
        self.keys: list[tuple[Any, bool]] = []

    def __iter__(self) -> Iterator[tuple[Any, bool]]:
        return iter(self.keys)

    def __getitem__(self, key: tuple[Any, bool]) -> SimplicialComplex:
        members, is_shuffled = key
        if self.groups is None:
            return on_nodes(self.K, members, at_random=is_shuffled)
        return on_nodes(self.K, torch.cat([self.groups[number] for number in members]), at_random=False)


class _Sampler(torch.utils.data.Sampler[Any]):
    """Trainers such as Lightning set a loader's epoch through its `sampler`."""

    def __init__(self, loader: "SubcomplexLoader") -> None:
        self.loader = loader
        self.set_epoch = loader.set_epoch

    def __iter__(self) -> Iterator[Any]:
        return iter(self.loader._keys())

    def __len__(self) -> int:
        return len(self.loader)


def _is_distributed() -> bool:
    return dist.is_available() and dist.is_initialized()


class SubcomplexLoader(Settings):
    """Splits the nodes of a complex at random in each pass, and yields the complex that each part induces.

    A node batch `S` is a sample, and is implicit if `K` is. Its nodes are in ascending order, and `S.select(x, dim)`
    takes its rows of `K`'s features. It has the `degrees` of `K`, and `ops` obeys the rule for samples on it.

    With `groups`, or without `shuffle`, a node batch has the degrees of `K` too, but **is not unbiased**: sums leave
    out what lies outside it, and means are over what lies inside. Both are exact where a simplex keeps all neighbours.

    Args:
        K: A listed or implicit complex.
        batch_size: The nodes in a batch or, with `groups`, the groups.
        seed: Fixes every split. By default it is taken from the global generator, now, or is 0 among several ranks.
        groups: Collections of node indices, which may overlap; or the cluster of each node, as one vector.
        shuffle: With `False`, nodes or groups come in their own order.
        drop_last: Leave out what does not fill a batch on every rank.
        num_replicas: The number of ranks, which get disjoint batches and equal numbers of them. By default, that of
            `torch.distributed` when a pass starts, so the loader may be made before the process group.
        rank: The rank of this process. By default, that of `torch.distributed` too.
        **options: Passed to torch's `DataLoader`, such as `num_workers` and `pin_memory`.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([range(20)], implicit=True)
        >>> [(S.shape, S.degrees(1)[0].item()) for S in torchsc.SubcomplexLoader(K, 10, seed=0)]
        [((10, 45, 120), 18.0), ((10, 45, 120), 18.0)]
    """

    _passes_options_to = (torch.utils.data.DataLoader,)

    def __init__(
        self,
        K: SimplicialComplex,
        batch_size: int,
        seed: int | None = None,
        *,
        groups: Any = None,
        shuffle: bool = True,
        drop_last: bool = False,
        num_replicas: int | None = None,
        rank: int | None = None,
        **options: Any,
    ) -> None:
        check_complex(K, SimplicialComplex)
        refuse_node_batch(K, "A SubcomplexLoader")
        if isinstance(K, Batch):
            raise TypeError("K must be one complex, not a Batch. For many, use a DataLoader with torchsc.collate.")
        self._num_replicas = checks.optional_integer("num_replicas", num_replicas, 1)
        self._rank = checks.optional_integer("rank", rank)
        self.batch_size = checks.integer("batch_size", batch_size, 1)
        self.shuffle = shuffle
        self.drop_last = drop_last
        self._batches = _Batches(K, None if groups is None else _groups(groups, K))
        self._size = K.num_simplices(0) if self._batches.groups is None else len(self._batches.groups)
        if num_replicas is not None and rank is not None:
            self._check_ranks()
        self._given_seed = checks.optional_integer("seed", seed, None)
        self._own_seed = draw_seed(options.get("generator")) if seed is None and self.num_replicas == 1 else 0
        self._epoch = self._position = self._seen_nodes = self._seen_triangles = 0
        self._fixed = self._resuming = False
        self._loader = torch.utils.data.DataLoader(self._batches, None, sampler=self._batches, **options)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_seed" in state:  # Stored when the ranks and the seed were fixed as a loader was made.
            renamed = {"num_replicas": "_num_replicas", "rank": "_rank", "_seed": "_given_seed"}
            state = {renamed.get(name, name): value for name, value in state.items()} | {"_own_seed": 0}
        self.__dict__.update(state)

    @property
    def num_replicas(self) -> int:
        """The number of ranks."""
        return self._num_replicas or (dist.get_world_size() if _is_distributed() else 1)

    @num_replicas.setter
    def num_replicas(self, count: int | None) -> None:
        self._num_replicas = checks.optional_integer("num_replicas", count, 1)

    @property
    def rank(self) -> int:
        """The rank of this process in distributed training."""
        if self._rank is None and self.num_replicas > 1 and not _is_distributed():
            raise ValueError("With num_replicas above 1, pass rank too, or call init_process_group first.")
        return (dist.get_rank() if self.num_replicas > 1 else 0) if self._rank is None else self._rank

    @rank.setter
    def rank(self, rank: int | None) -> None:
        self._rank = checks.optional_integer("rank", rank)

    @property
    def sampler(self) -> torch.utils.data.Sampler[Any]:
        """The nodes, or the groups, of this rank's batches. Its `set_epoch` is the loader's."""
        return _Sampler(self)

    @property
    def _seed(self) -> int:
        """The seed of the splits. Unless one is given, several ranks use 0, since all must make the same split."""
        return self._own_seed * (self.num_replicas == 1) if self._given_seed is None else self._given_seed

    def _check_ranks(self) -> None:
        count = self.num_replicas
        if self.rank >= count:
            raise ValueError(f"rank must be below num_replicas, which is {count}, but is {self.rank}.")
        if len(self) * count > self._size:
            raise ValueError(f"{count} ranks cannot share {self._size:,} in equal steps. Pass drop_last=True.")

    def __len__(self) -> int:
        """The number of batches that this rank gets in a pass."""
        steps, rest = divmod(self._size, self.batch_size * self.num_replicas)
        return steps + bool(rest and not self.drop_last)

    def set_epoch(self, epoch: int | None) -> None:
        """Make every pass the one that the seed and an epoch fix.

        Args:
            epoch: The number of the epoch. `None` goes back to a new split in each pass.
        """
        self._fixed = epoch is not None
        if epoch is not None and checks.integer("epoch", epoch) != self._epoch:
            self._epoch = int(epoch)
            self._position = 0

    def _keys(self) -> list[Any]:
        """Return the nodes, or the groups, of each of this rank's batches in the present epoch."""
        self._check_ranks()
        cpu = torch.device("cpu")
        generator = stream(self._seed, "nodes", self._epoch)
        order = permutation(self._size, generator, cpu) if self.shuffle else torch.arange(self._size, device=cpu)
        count = len(self) * self.num_replicas
        # Among ranks, batches of nearly one size let all of them end together, with nothing left out or repeated.
        even = self.num_replicas > 1 and count and not self.drop_last
        parts = order.tensor_split(count) if even else order.split(self.batch_size)[:count]
        return [part.numpy() for part in parts[self.rank :: self.num_replicas]]

    def __iter__(self) -> Iterator[SimplicialComplex]:
        K = self._batches.K
        if self._loader.num_workers:
            if any(boundary_of(K, dim).weights.requires_grad for dim in range(K.max_dim + 1)):
                raise ValueError("Gradients cannot reach the weights of K from a worker. Pass num_workers=0.")
            on_nodes(K, [], at_random=False)  # The workers inherit what this computes of K.
        if self._position and not (self._resuming and self._position < len(self)):
            self._epoch += not self._fixed
            self._position = 0
        self._resuming = False
        self._batches.keys = [(members, bool(self.shuffle)) for members in self._keys()[self._position :]]
        for S in self._loader:
            self._position += 1
            yield self._watch(S)

    def sample(self, nodes: Any) -> SimplicialComplex:
        """Make the node batch of one group that is chosen elsewhere.

        Args:
            nodes: Node indices, such as the `n_id` of a batch of PyG's loaders, or a Boolean mask.

        Returns:
            The induced complex, with its parent's degrees.
        """
        return self._watch(on_nodes(self._batches.K, nodes, at_random=False))

    def _watch(self, S: Any) -> Any:
        """Return a batch, and warn once if the first batches have held next to no triangles."""
        K = self._batches.K
        enough = min(WATCHED_NODES, K.num_simplices(0))
        if self._seen_nodes < enough and isinstance(S, SimplicialComplex):
            self._seen_nodes += S.num_simplices(0)
            self._seen_triangles += S.num_simplices(2)
            few = self._seen_nodes * min(FEW_TRIANGLES, LEAST_SHARE * K.num_simplices(2) / K.num_simplices(0))
            if self._seen_nodes >= enough and self._seen_triangles < few:
                message = (
                    f"Batches keep next to no triangles: {self._seen_triangles:,} among {self._seen_nodes:,} nodes. "
                    "Raise batch_size, or pass clusters of nodes as groups."
                )
                warn(message, RuntimeWarning)
        return S

    def state_dict(self) -> dict[str, int]:
        """Record where the loader is, for `load_state_dict`.

        Returns:
            The seed, the epoch and the position, as plain numbers.
        """
        position = {"epoch": self._epoch, "fixed": self._fixed, "position": self._position}
        return {"seed": self._seed, "steps": len(self), **position}

    def load_state_dict(self, state: dict[str, int]) -> None:
        """Resume a pass, so that the next one begins with the batch that was due.

        Args:
            state: The `state_dict` of a loader with the same arguments.
        """
        if state["steps"] != len(self):
            raise ValueError(f"The state is of a loader with {state['steps']} batches, but this one has {len(self)}.")
        self._given_seed, self._epoch, self._position = (state[name] for name in ("seed", "epoch", "position"))
        self._fixed = bool(state["fixed"])
        self._resuming = True
