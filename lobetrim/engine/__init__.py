"""Requests and readings, the runner that serves a task with them, and its journal."""
