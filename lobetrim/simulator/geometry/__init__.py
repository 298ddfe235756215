"""Reflectors, their rims and surface errors, and the quadrature nodes on them."""
