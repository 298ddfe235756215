"""What a user's own strategy builds on. These names are public; see docs/writing-a-strategy.md."""

from lobetrim.controller.problem import Problem
from lobetrim.controller.registry import Registration, strategy_names
from lobetrim.controller.strategy import Strategy
from lobetrim.engine.requests import Plan, Reading, Request
from lobetrim.instruments.roles import Settings
from lobetrim.schema import Table as Options

__all__ = ["Options", "Plan", "Problem", "Reading", "Registration", "Request", "Settings", "Strategy", "strategy_names"]
