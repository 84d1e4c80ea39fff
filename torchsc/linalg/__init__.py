"""Linear algebra that knows no simplices: `autograd`, `caching`, sparse `products`, `solvers` and `random` numbers.

The other files hold small helpers on tensors, arrays, batches and graphs, which all five share.
"""

from torchsc.linalg.products.backends import use_backend
from torchsc.linalg.products.sparse import SparseMatrix

__all__ = ["SparseMatrix", "use_backend"]
