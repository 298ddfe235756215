"""Feed elements, and the arrays that they make."""
