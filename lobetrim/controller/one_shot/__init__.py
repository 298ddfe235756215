"""The methods that the report reviews beside its own (Secs. 2.3 and 3.2). Each works its weights out in one go."""

from lobetrim.controller.one_shot.strategy import OneShot

make_one_shot = OneShot
