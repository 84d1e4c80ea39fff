"""The autograd functions through which all other work gets its gradients."""
