"""Models of whole graphs: cycles, molecules, and the field's tests of expressiveness."""
