"""Measurements that several strategies and commands share."""
