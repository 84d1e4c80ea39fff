"""To and from other libraries. Each library is imported only by the functions that need it."""

from torchsc.interop.gudhi import from_gudhi, to_gudhi
from torchsc.interop.networkx import from_networkx
from torchsc.interop.pyg import from_pyg
from torchsc.interop.scipy import from_scipy
from torchsc.interop.topobench import from_topobench
from torchsc.interop.topobench_samples import to_topobench
from torchsc.interop.topomodelx import from_topomodelx
from torchsc.interop.toponetx import from_toponetx, to_toponetx
from torchsc.interop.torch_sparse import from_torch_sparse, to_torch_sparse
from torchsc.interop.xgi import from_xgi, to_xgi

__all__ = [
    "from_gudhi",
    "from_networkx",
    "from_pyg",
    "from_scipy",
    "from_topobench",
    "from_topomodelx",
    "from_toponetx",
    "from_torch_sparse",
    "from_xgi",
    "to_gudhi",
    "to_topobench",
    "to_toponetx",
    "to_torch_sparse",
    "to_xgi",
]
