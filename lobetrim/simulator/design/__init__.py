"""Figures of a beam, and help in placing and steering a feed."""
